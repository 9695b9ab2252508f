/* Packet and netlink sockets, made of connections to the checker, which does the kernel's part.
 *
 * Every call that sends becomes give(), and every call that receives becomes take().
 */
#include "preload.h"

#include <linux/netlink.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <time.h>

enum { MOST_PLUGS = 1024, ETHERNET_HEADER = 14, OFFLOAD_SIZE = 10 };

/* One is known by its inode, so that dup, fork and close need no help. The oldest is forgotten. */
static struct plug {
    ino_t inode;
    struct sockaddr_ll link; /* for netlink, a sockaddr_nl */
    int header;              /* the bytes of a message that the MTU does not count */
} plugs[MOST_PLUGS];
static unsigned opened;

static struct plug *plug_of(int descriptor)
{
    struct stat about;
    if (!opened || fstat(descriptor, &about) || !S_ISSOCK(about.st_mode))
        return NULL;
    for (unsigned n = 0; n < opened && n < MOST_PLUGS; n++)
        if (plugs[n].inode == about.st_ino)
            return &plugs[n];
    return NULL;
}

static socklen_t address_size(const struct plug *plug)
{
    return plug->link.sll_family == AF_NETLINK ? sizeof(struct sockaddr_nl) : sizeof plug->link - 2;
}

static void tell_address(const struct plug *plug, const void *from, void *to, socklen_t *size)
{
    if (to && size) {
        memcpy(to, from, *size < address_size(plug) ? *size : address_size(plug));
        *size = address_size(plug);
    }
}

/* It waits for room even if the socket does not block: a real wire is never full. */
static ssize_t post(int descriptor, struct envelope envelope, const struct iovec *parts, size_t n)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    envelope.time = now.tv_sec + now.tv_nsec / 1e9;
    struct iovec all[n + 1];
    all[0] = (struct iovec){&envelope, sizeof envelope};
    memcpy(all + 1, parts, n * sizeof *parts);
    struct msghdr whole = {.msg_iov = all, .msg_iovlen = n + 1};
    ssize_t sent;
    while ((sent = REAL(sendmsg)(descriptor, &whole, MSG_NOSIGNAL)) < 0) {
        if (errno != EAGAIN && errno != EINTR)
            return -1;
        poll(&(struct pollfd){descriptor, POLLOUT}, 1, -1);
    }
    return sent - sizeof envelope;
}

static ssize_t give(int descriptor, const struct plug *plug, const struct msghdr *message)
{
    struct envelope envelope = {.kind = DATA, .link = plug->link};
    if (plug->link.sll_family == AF_PACKET) {
        if (message->msg_name && message->msg_namelen < address_size(plug))
            return fail(EINVAL);
        if (message->msg_name)
            memcpy(&envelope.link, message->msg_name, address_size(plug));
        const struct interface *out = interface_at(envelope.link.sll_ifindex);
        size_t size = 0;
        for (size_t n = 0; n < message->msg_iovlen; n++)
            size += message->msg_iov[n].iov_len;
        if (!out)
            return fail(ENXIO);
        if (size < plug->header || size > plug->header + out->mtu)
            return fail(size < plug->header ? EINVAL : EMSGSIZE);
    }
    return post(descriptor, envelope, message->msg_iov, message->msg_iovlen);
}

static ssize_t take(int descriptor, const struct plug *plug, struct msghdr *message, int flags)
{
    struct envelope envelope;
    struct iovec all[message->msg_iovlen + 1];
    all[0] = (struct iovec){&envelope, sizeof envelope};
    memcpy(all + 1, message->msg_iov, message->msg_iovlen * sizeof *all);
    struct msghdr whole = {.msg_iov = all, .msg_iovlen = message->msg_iovlen + 1};
    ssize_t size = REAL(recvmsg)(descriptor, &whole, flags);
    if (size < (ssize_t)sizeof envelope)
        return size < 0 ? -1 : fail(ENETDOWN);
    tell_address(plug, &envelope.link, message->msg_name, &message->msg_namelen);
    message->msg_controllen = 0;
    message->msg_flags = whole.msg_flags;
    return size - sizeof envelope;
}

/* Opening, and options */

int socket(int family, int type, int protocol)
{
    if (family != AF_PACKET && (family != AF_NETLINK || protocol != NETLINK_ROUTE))
        return REAL(socket)(family, type, protocol);
    int flags = type & (SOCK_NONBLOCK | SOCK_CLOEXEC), kind = type & ~flags;
    int descriptor = REAL(socket)(AF_UNIX, SOCK_SEQPACKET | flags, 0);
    struct sockaddr_un checker = {AF_UNIX};
    struct stat about;
    snprintf(checker.sun_path, sizeof checker.sun_path, "%s/kernel", folder);
    if (descriptor < 0)
        return -1;
    if (connect(descriptor, (struct sockaddr *)&checker, sizeof checker) || fstat(descriptor, &about)) {
        close(descriptor);
        return -1;
    }
    struct plug *plug = &plugs[__sync_fetch_and_add(&opened, 1) % MOST_PLUGS];
    *plug = (struct plug){about.st_ino, {family, protocol}, kind == SOCK_RAW ? ETHERNET_HEADER : 0};
    if (family == AF_NETLINK)
        plug->link.sll_ifindex = getpid(); /* where sockaddr_nl has the port */
    struct envelope envelope = {.kind = OPEN, .link = plug->link};
    envelope.link.sll_hatype = kind;
    post(descriptor, envelope, NULL, 0);
    return descriptor;
}

int bind(int descriptor, const struct sockaddr *address, socklen_t size)
{
    struct plug *plug = plug_of(descriptor);
    if (!plug)
        return REAL(bind)(descriptor, address, size);
    if (size < address_size(plug) || address->sa_family != plug->link.sll_family)
        return fail(EINVAL);
    if (address->sa_family == AF_NETLINK) {
        memcpy(&plug->link.sll_hatype, &((const struct sockaddr_nl *)address)->nl_groups, 4);
    } else {
        const struct sockaddr_ll *wanted = (const struct sockaddr_ll *)address;
        const struct interface *found = interface_at(wanted->sll_ifindex);
        if (wanted->sll_ifindex && !found)
            return fail(ENODEV);
        plug->link.sll_protocol = wanted->sll_protocol ?: plug->link.sll_protocol;
        plug->link.sll_ifindex = wanted->sll_ifindex;
        if (found) {
            plug->link.sll_hatype = found->type;
            plug->link.sll_halen = 6;
            memcpy(plug->link.sll_addr, found->mac, 6);
        }
    }
    return post(descriptor, (struct envelope){.kind = BIND, .link = plug->link}, NULL, 0);
}

int getsockname(int descriptor, struct sockaddr *address, socklen_t *size)
{
    struct plug *plug = plug_of(descriptor);
    if (!plug)
        return REAL(getsockname)(descriptor, address, size);
    tell_address(plug, &plug->link, address, size);
    return 0;
}

static int lacks(const char *what)
{
    fprintf(stderr, "lab: without namespaces, a raw socket cannot have %s\n", what);
    return fail(ENOPROTOOPT);
}

int setsockopt(int descriptor, int level, int name, const void *value, socklen_t size)
{
    struct plug *plug = plug_of(descriptor);
    if (!plug || (level == SOL_SOCKET && name == SO_RCVTIMEO))
        return REAL(setsockopt)(descriptor, level, name, value, size);
    if (level == SOL_SOCKET && name == SO_ATTACH_FILTER)
        return lacks("a filter");
    if (level == SOL_PACKET && (name == PACKET_RX_RING || name == PACKET_TX_RING))
        return lacks("a ring");
    if (level == SOL_PACKET && name == PACKET_IGNORE_OUTGOING && *(const int *)value)
        return post(descriptor, (struct envelope){.kind = IGNORE_OUTGOING}, NULL, 0);
    if (level == SOL_PACKET && name == PACKET_VNET_HDR && *(const int *)value) {
        plug->header = ETHERNET_HEADER + OFFLOAD_SIZE;
        return post(descriptor, (struct envelope){.kind = OFFLOAD_HEADER}, NULL, 0);
    }
    return 0; /* buffer sizes, multicast groups and the like make no difference here */
}

int getsockopt(int descriptor, int level, int name, void *value, socklen_t *size)
{
    if (level != SOL_PACKET || !plug_of(descriptor))
        return REAL(getsockopt)(descriptor, level, name, value, size);
    memset(value, 0, *size);
    return 0;
}

/* Sending */

ssize_t sendmsg(int descriptor, const struct msghdr *message, int flags)
{
    struct plug *plug = plug_of(descriptor);
    return plug ? give(descriptor, plug, message) : REAL(sendmsg)(descriptor, message, flags);
}

ssize_t sendto(int descriptor, const void *data, size_t size, int flags,
               const struct sockaddr *to, socklen_t to_size)
{
    struct plug *plug = plug_of(descriptor);
    struct msghdr message = {(void *)to, to_size, &(struct iovec){(void *)data, size}, 1};
    return plug ? give(descriptor, plug, &message)
                : REAL(sendto)(descriptor, data, size, flags, to, to_size);
}

ssize_t send(int descriptor, const void *data, size_t size, int flags)
{
    return sendto(descriptor, data, size, flags, NULL, 0);
}

ssize_t write(int descriptor, const void *data, size_t size)
{
    struct plug *plug = plug_of(descriptor);
    struct msghdr message = {NULL, 0, &(struct iovec){(void *)data, size}, 1};
    return plug ? give(descriptor, plug, &message) : REAL(write)(descriptor, data, size);
}

ssize_t writev(int descriptor, const struct iovec *parts, int count)
{
    struct plug *plug = plug_of(descriptor);
    struct msghdr message = {NULL, 0, (struct iovec *)parts, count};
    return plug ? give(descriptor, plug, &message) : REAL(writev)(descriptor, parts, count);
}

int sendmmsg(int descriptor, struct mmsghdr *messages, unsigned count, int flags)
{
    struct plug *plug = plug_of(descriptor);
    if (!plug)
        return REAL(sendmmsg)(descriptor, messages, count, flags);
    for (unsigned n = 0; n < count; n++)
        if ((int)(messages[n].msg_len = give(descriptor, plug, &messages[n].msg_hdr)) < 0)
            return n ?: -1;
    return count;
}

/* Receiving */

ssize_t recvmsg(int descriptor, struct msghdr *message, int flags)
{
    struct plug *plug = plug_of(descriptor);
    return plug ? take(descriptor, plug, message, flags) : REAL(recvmsg)(descriptor, message, flags);
}

ssize_t recvfrom(int descriptor, void *room, size_t size, int flags,
                 struct sockaddr *from, socklen_t *from_size)
{
    struct plug *plug = plug_of(descriptor);
    if (!plug)
        return REAL(recvfrom)(descriptor, room, size, flags, from, from_size);
    struct msghdr message = {from, from_size ? *from_size : 0, &(struct iovec){room, size}, 1};
    ssize_t got = take(descriptor, plug, &message, flags);
    if (from_size)
        *from_size = message.msg_namelen;
    return got;
}

ssize_t recv(int descriptor, void *room, size_t size, int flags)
{
    return recvfrom(descriptor, room, size, flags, NULL, NULL);
}

ssize_t read(int descriptor, void *room, size_t size)
{
    struct plug *plug = plug_of(descriptor);
    struct msghdr message = {NULL, 0, &(struct iovec){room, size}, 1};
    return plug ? take(descriptor, plug, &message, 0) : REAL(read)(descriptor, room, size);
}

ssize_t readv(int descriptor, const struct iovec *parts, int count)
{
    struct plug *plug = plug_of(descriptor);
    struct msghdr message = {NULL, 0, (struct iovec *)parts, count};
    return plug ? take(descriptor, plug, &message, 0) : REAL(readv)(descriptor, parts, count);
}

int recvmmsg(int descriptor, struct mmsghdr *messages, unsigned count, int flags,
             struct timespec *timeout)
{
    struct plug *plug = plug_of(descriptor);
    if (!plug)
        return REAL(recvmmsg)(descriptor, messages, count, flags, timeout);
    for (unsigned n = 0; n < count; n++) {
        int how = (flags & ~MSG_WAITFORONE) | (n && flags & MSG_WAITFORONE ? MSG_DONTWAIT : 0);
        if ((int)(messages[n].msg_len = take(descriptor, plug, &messages[n].msg_hdr, how)) < 0)
            return n ?: -1;
    }
    return count;
}

/* What a program calls in their place if it was built with _FORTIFY_SOURCE, as on Ubuntu */

_Noreturn void __chk_fail(void);

static size_t checked(size_t size, size_t true_size)
{
    if (size > true_size)
        __chk_fail();
    return size;
}

ssize_t __read_chk(int descriptor, void *room, size_t size, size_t true_size)
{
    return read(descriptor, room, checked(size, true_size));
}

ssize_t __recv_chk(int descriptor, void *room, size_t size, size_t true_size, int flags)
{
    return recv(descriptor, room, checked(size, true_size), flags);
}

ssize_t __recvfrom_chk(int descriptor, void *room, size_t size, size_t true_size, int flags,
                       struct sockaddr *from, socklen_t *from_size)
{
    return recvfrom(descriptor, room, checked(size, true_size), flags, from, from_size);
}
