/* This file replaces the functions with which a program asks about network interfaces.
 *
 * They report the router's simulated interfaces, and none of the machine's. The answers come from
 * files that the checker writes, in interfaces.py.
 */
#include "preload.h"

#include <dirent.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <limits.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/time.h>

const char *folder = "";
static const struct interface *interfaces;
static int count;

/* This runs before main. The file is mapped, so that the router sees a lost carrier at once. */
__attribute__((constructor)) static void load_interfaces(void)
{
    char path[PATH_MAX];
    const char *variable = getenv("LAB_WIRES");
    folder = strdup(variable ? variable : "");
    snprintf(path, sizeof path, "%s/interfaces", folder);
    int file = REAL(open)(path, O_RDONLY);
    if (file < 0)
        return;
    off_t size = lseek(file, 0, SEEK_END);
    interfaces = mmap(NULL, size, PROT_READ, MAP_SHARED, file, 0);
    count = interfaces == MAP_FAILED ? 0 : size / sizeof *interfaces;
    close(file);
}

const struct interface *interface_at(int index)
{
    return index >= 1 && index <= count ? &interfaces[index - 1] : NULL;
}

/* Return the index of the interface with this name. If there is none, set errno and return 0. */
static int index_of(const char *name)
{
    for (int n = 0; n < count; n++)
        if (!strncmp(interfaces[n].name, name, IFNAMSIZ - 1))
            return n + 1;
    errno = ENODEV;
    return 0;
}

/* Write an IPv4 address as a sockaddr_in, and return the place where it was written. */
static struct sockaddr *put_address(void *place, uint32_t address)
{
    struct sockaddr_in whole = {.sin_family = AF_INET, .sin_addr = {address}};
    return memcpy(place, &whole, sizeof whole);
}

/* Answer an ioctl about one interface, as netdevice(7) describes it. */
static int answer_ioctl(unsigned long command, struct ifreq *request)
{
    int index = command == SIOCGIFNAME ? request->ifr_ifindex : index_of(request->ifr_name);
    const struct interface *found = interface_at(index);
    if (!found)
        return fail(ENODEV);
    switch (command) {
    case SIOCGIFNAME: memcpy(request->ifr_name, found->name, IFNAMSIZ); return 0;
    case SIOCGIFINDEX: request->ifr_ifindex = index; return 0;
    case SIOCGIFFLAGS: request->ifr_flags = found->flags; return 0;
    case SIOCGIFMTU: request->ifr_mtu = found->mtu; return 0;
    case SIOCGIFTXQLEN: request->ifr_qlen = 1000; return 0;
    case SIOCGIFADDR: put_address(&request->ifr_addr, found->address); return 0;
    case SIOCGIFNETMASK: put_address(&request->ifr_addr, found->mask); return 0;
    case SIOCGIFBRDADDR: put_address(&request->ifr_addr, found->address | ~found->mask); return 0;
    case SIOCGIFHWADDR:
        request->ifr_hwaddr.sa_family = found->type;
        memcpy(request->ifr_hwaddr.sa_data, found->mac, MAC_SIZE);
        return 0;
    }
    return fail(EPERM); /* as in the sandbox, the router may not change an interface */
}

/* Answer SIOCGIFCONF. If the caller gives no buffer, report only the size that it needs. */
static int list_interfaces(struct ifconf *all)
{
    int capacity = all->ifc_req ? all->ifc_len / (int)sizeof *all->ifc_req : count;
    int listed = capacity < count ? capacity : count;
    for (int n = 0; all->ifc_req && n < listed; n++) {
        memcpy(all->ifc_req[n].ifr_name, interfaces[n].name, IFNAMSIZ);
        put_address(&all->ifc_req[n].ifr_addr, interfaces[n].address);
    }
    all->ifc_len = listed * sizeof *all->ifc_req;
    return 0;
}

int ioctl(int descriptor, unsigned long command, ...)
{
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (command == SIOCGSTAMP_OLD) /* this asks when the last frame was received */
        return gettimeofday(argument, NULL);
    if (command == SIOCGIFCONF)
        return list_interfaces(argument);
    if (command >= SIOCGIFNAME && command <= SIOCETHTOOL) /* these are about one interface */
        return answer_ioctl(command, argument);
    return REAL(ioctl)(descriptor, command, argument);
}

unsigned if_nametoindex(const char *name)
{
    return index_of(name);
}

char *if_indextoname(unsigned index, char name[IF_NAMESIZE])
{
    if (interface_at(index))
        return strcpy(name, interface_at(index)->name);
    errno = ENXIO;
    return NULL;
}

struct if_nameindex *if_nameindex(void)
{
    struct if_nameindex *all = calloc(count + 1, sizeof *all);
    for (int n = 0; all && n < count; n++)
        all[n] = (struct if_nameindex){n + 1, strdup(interfaces[n].name)};
    return all;
}

/* List the MAC address of each interface, and then the IP address of each interface.
 * The whole list is one block of memory, because the C library's freeifaddrs frees only one. */
int getifaddrs(struct ifaddrs **first)
{
    struct {
        struct ifaddrs entry;
        struct sockaddr_ll link;
        struct sockaddr address, mask, broadcast;
    } *all = calloc(2 * count + 1, sizeof *all);
    if (!all)
        return -1;
    for (int n = 0; n < 2 * count; n++) {
        const struct interface *from = &interfaces[n % count];
        struct ifaddrs *entry = &all[n].entry;
        entry->ifa_next = n + 1 < 2 * count ? &all[n + 1].entry : NULL;
        entry->ifa_name = (char *)from->name;
        entry->ifa_flags = from->flags;
        if (n < count) {
            all[n].link = (struct sockaddr_ll){.sll_family = AF_PACKET, .sll_ifindex = n + 1,
                                               .sll_hatype = from->type, .sll_halen = MAC_SIZE};
            memcpy(all[n].link.sll_addr, from->mac, MAC_SIZE);
            entry->ifa_addr = (struct sockaddr *)&all[n].link;
        } else {
            entry->ifa_addr = put_address(&all[n].address, from->address);
            entry->ifa_netmask = put_address(&all[n].mask, from->mask);
            entry->ifa_broadaddr = put_address(&all[n].broadcast, from->address | ~from->mask);
        }
    }
    *first = &all->entry;
    return count ? 0 : fail(ENODEV);
}

/* Return the path to use in place of this path. The checker has written its own versions of
 * /sys/class/net and /proc/net/dev. A new path is written to the buffer, of PATH_MAX bytes. */
static const char *redirect(const char *path, char *buffer)
{
    const char *sys_net = "/sys/class/net";
    if (path && !strncmp(path, sys_net, strlen(sys_net)))
        snprintf(buffer, PATH_MAX, "%s/net%s", folder, path + strlen(sys_net));
    else if (path && (!strcmp(path, "/proc/net/dev") || !strcmp(path, "/proc/self/net/dev")))
        snprintf(buffer, PATH_MAX, "%s/dev", folder);
    else
        return path;
    return buffer;
}

/* This macro defines a function like open that redirects its path. Such a function takes a mode
 * after its flags if it may create the file. */
#define REDIRECTED_OPEN(name, parameters, arguments) \
    int name parameters \
    { \
        char buffer[PATH_MAX]; \
        va_list rest; \
        va_start(rest, flags); \
        mode_t mode = va_arg(rest, mode_t); \
        va_end(rest); \
        path = redirect(path, buffer); \
        return REAL(name) arguments; \
    }
REDIRECTED_OPEN(open, (const char *path, int flags, ...), (path, flags, mode))
REDIRECTED_OPEN(open64, (const char *path, int flags, ...), (path, flags, mode))
REDIRECTED_OPEN(openat, (int at, const char *path, int flags, ...), (at, path, flags, mode))
REDIRECTED_OPEN(openat64, (int at, const char *path, int flags, ...), (at, path, flags, mode))

/* This macro does the same for any other function that takes a path. */
#define REDIRECTED(type, name, parameters, arguments) \
    type name parameters \
    { \
        char buffer[PATH_MAX]; \
        path = redirect(path, buffer); \
        return REAL(name) arguments; \
    }
REDIRECTED(FILE *, fopen, (const char *path, const char *mode), (path, mode))
REDIRECTED(FILE *, fopen64, (const char *path, const char *mode), (path, mode))
REDIRECTED(DIR *, opendir, (const char *path), (path))
REDIRECTED(int, access, (const char *path, int mode), (path, mode))
REDIRECTED(int, faccessat, (int at, const char *path, int mode, int flags),
           (at, path, mode, flags))
REDIRECTED(int, stat, (const char *path, struct stat *out), (path, out))
REDIRECTED(int, lstat, (const char *path, struct stat *out), (path, out))
REDIRECTED(int, stat64, (const char *path, struct stat64 *out), (path, out))
REDIRECTED(int, lstat64, (const char *path, struct stat64 *out), (path, out))
REDIRECTED(int, fstatat, (int at, const char *path, struct stat *out, int flags),
           (at, path, out, flags))
REDIRECTED(int, fstatat64, (int at, const char *path, struct stat64 *out, int flags),
           (at, path, out, flags))
REDIRECTED(int, statx, (int at, const char *path, int flags, unsigned mask, struct statx *out),
           (at, path, flags, mask, out))
