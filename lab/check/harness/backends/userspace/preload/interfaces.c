/* Every way to ask about interfaces gives the router's own, and none of the machine's. */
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

/* The file is mapped, so that a lost carrier shows at once. */
__attribute__((constructor)) static void load(void)
{
    char path[PATH_MAX];
    folder = strdup(getenv("LAB_WIRES") ?: "");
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

static int index_of(const char *name)
{
    for (int n = 0; n < count; n++)
        if (!strncmp(interfaces[n].name, name, IFNAMSIZ - 1))
            return n + 1;
    errno = ENODEV;
    return 0;
}

static struct sockaddr *put_address(void *place, uint32_t address)
{
    struct sockaddr_in whole = {.sin_family = AF_INET, .sin_addr = {address}};
    return memcpy(place, &whole, sizeof whole);
}

static int answer(unsigned long question, struct ifreq *request)
{
    int index = question == SIOCGIFNAME ? request->ifr_ifindex : index_of(request->ifr_name);
    const struct interface *found = interface_at(index);
    if (!found)
        return fail(ENODEV);
    switch (question) {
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
        memcpy(request->ifr_hwaddr.sa_data, found->mac, 6);
        return 0;
    }
    return fail(EPERM); /* as in the sandbox, it may change nothing */
}

static int list(struct ifconf *all)
{
    int room = all->ifc_req ? all->ifc_len / (int)sizeof *all->ifc_req : count;
    int listed = room < count ? room : count;
    for (int n = 0; all->ifc_req && n < listed; n++) {
        memcpy(all->ifc_req[n].ifr_name, interfaces[n].name, IFNAMSIZ);
        put_address(&all->ifc_req[n].ifr_addr, interfaces[n].address);
    }
    all->ifc_len = listed * sizeof *all->ifc_req;
    return 0;
}

int ioctl(int descriptor, unsigned long question, ...)
{
    va_list rest;
    va_start(rest, question);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (question == SIOCGSTAMP_OLD)
        return gettimeofday(argument, NULL);
    if (question == SIOCGIFCONF)
        return list(argument);
    if (question >= SIOCGIFNAME && question <= SIOCETHTOOL)
        return answer(question, argument);
    return REAL(ioctl)(descriptor, question, argument);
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

/* Each interface's MAC, and then each one's address. It is one block, as freeifaddrs expects. */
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
            all[n].link = (struct sockaddr_ll){AF_PACKET, 0, n + 1, from->type, 0, 6};
            memcpy(all[n].link.sll_addr, from->mac, 6);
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

/* The checker has written its own /sys/class/net and /proc/net/dev. */
static const char *moved(const char *path, char *room)
{
    if (path && !strncmp(path, "/sys/class/net", 14))
        snprintf(room, PATH_MAX, "%s/net%s", folder, path + 14);
    else if (path && (!strcmp(path, "/proc/net/dev") || !strcmp(path, "/proc/self/net/dev")))
        snprintf(room, PATH_MAX, "%s/dev", folder);
    else
        return path;
    return room;
}

/* The functions that open a file take a mode after their flags, if they may create it. */
#define MOVED_OPEN(name, parameters, arguments) \
    int name parameters \
    { \
        char room[PATH_MAX]; \
        va_list rest; \
        va_start(rest, flags); \
        mode_t mode = va_arg(rest, mode_t); \
        va_end(rest); \
        path = moved(path, room); \
        return REAL(name) arguments; \
    }
MOVED_OPEN(open, (const char *path, int flags, ...), (path, flags, mode))
MOVED_OPEN(open64, (const char *path, int flags, ...), (path, flags, mode))
MOVED_OPEN(openat, (int at, const char *path, int flags, ...), (at, path, flags, mode))
MOVED_OPEN(openat64, (int at, const char *path, int flags, ...), (at, path, flags, mode))

/* Any other function that takes a path. */
#define MOVED(type, name, parameters, arguments) \
    type name parameters \
    { \
        char room[PATH_MAX]; \
        path = moved(path, room); \
        return REAL(name) arguments; \
    }
MOVED(FILE *, fopen, (const char *path, const char *mode), (path, mode))
MOVED(FILE *, fopen64, (const char *path, const char *mode), (path, mode))
MOVED(DIR *, opendir, (const char *path), (path))
MOVED(int, access, (const char *path, int mode), (path, mode))
MOVED(int, faccessat, (int at, const char *path, int mode, int flags), (at, path, mode, flags))
MOVED(int, stat, (const char *path, struct stat *out), (path, out))
MOVED(int, lstat, (const char *path, struct stat *out), (path, out))
MOVED(int, stat64, (const char *path, struct stat64 *out), (path, out))
MOVED(int, lstat64, (const char *path, struct stat64 *out), (path, out))
MOVED(int, fstatat, (int at, const char *path, struct stat *out, int flags), (at, path, out, flags))
MOVED(int, fstatat64, (int at, const char *path, struct stat64 *out, int flags),
      (at, path, out, flags))
MOVED(int, statx, (int at, const char *path, int flags, unsigned mask, struct statx *out),
      (at, path, flags, mask, out))
