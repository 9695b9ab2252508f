/* This file emulates packet sockets and netlink sockets.
 *
 * For each such socket, the router really gets a Unix socket that is connected to the checker. The
 * checker does the kernel's work, in socket_emulator.py. Every call that sends on an emulated
 * socket goes through emulate_send(), and every call that receives goes through emulate_receive().
 * Calls on any other descriptor go to the C library.
 */
#include "preload.h"

#include <linux/netlink.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <time.h>

enum { MAX_SOCKETS = 1024, ETHERNET_HEADER_SIZE = 14, VNET_HDR_SIZE = 10 };

/* A socket is identified by its inode, so dup, fork and close work without any emulation.
 * When the array is full, a new socket replaces the oldest. */
static struct emulated_socket {
    ino_t inode;
    struct sockaddr_ll link; /* a netlink socket keeps a sockaddr_nl here */
    int header_size;         /* this many bytes of each message do not count towards the MTU */
} sockets[MAX_SOCKETS];
static unsigned sockets_opened;

/* Return the emulated socket that a descriptor refers to, or NULL for any other descriptor. */
static struct emulated_socket *find_socket(int descriptor)
{
    struct stat status;
    if (!sockets_opened || fstat(descriptor, &status) || !S_ISSOCK(status.st_mode))
        return NULL;
    for (unsigned n = 0; n < sockets_opened && n < MAX_SOCKETS; n++)
        if (sockets[n].inode == status.st_ino)
            return &sockets[n];
    return NULL;
}

/* Return the size of the socket's addresses. A MAC fills only 6 of the 8 bytes of sll_addr. */
static socklen_t address_size(const struct emulated_socket *sock)
{
    return sock->link.sll_family == AF_NETLINK ? sizeof(struct sockaddr_nl) : sizeof sock->link - 2;
}

/* Give an address to the caller as the kernel does: copy what fits, and report the full size. */
static void copy_address(const struct emulated_socket *sock, const void *from, void *to,
                         socklen_t *size)
{
    if (to && size) {
        memcpy(to, from, *size < address_size(sock) ? *size : address_size(sock));
        *size = address_size(sock);
    }
}

/* Send an envelope and n parts of data to the checker. Return the number of data bytes sent.
 * This waits for buffer space even on a non-blocking socket, because a real link is never full. */
static ssize_t send_to_checker(int descriptor, struct envelope envelope, const struct iovec *parts,
                               size_t n)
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

/* Do the work of sendmsg. A frame with a bad address or size gets the error that Linux gives. */
static ssize_t emulate_send(int descriptor, const struct emulated_socket *sock,
                            const struct msghdr *message)
{
    struct envelope envelope = {.kind = DATA, .link = sock->link};
    if (sock->link.sll_family == AF_PACKET) {
        if (message->msg_name && message->msg_namelen < address_size(sock))
            return fail(EINVAL);
        if (message->msg_name)
            memcpy(&envelope.link, message->msg_name, address_size(sock));
        const struct interface *egress = interface_at(envelope.link.sll_ifindex);
        size_t size = 0;
        for (size_t n = 0; n < message->msg_iovlen; n++)
            size += message->msg_iov[n].iov_len;
        if (!egress)
            return fail(ENXIO);
        if (size < sock->header_size || size > sock->header_size + egress->mtu)
            return fail(size < sock->header_size ? EINVAL : EMSGSIZE);
    }
    return send_to_checker(descriptor, envelope, message->msg_iov, message->msg_iovlen);
}

/* Do the work of recvmsg. The sender's address comes from the envelope. */
static ssize_t emulate_receive(int descriptor, const struct emulated_socket *sock,
                               struct msghdr *message, int flags)
{
    struct envelope envelope;
    struct iovec all[message->msg_iovlen + 1];
    all[0] = (struct iovec){&envelope, sizeof envelope};
    memcpy(all + 1, message->msg_iov, message->msg_iovlen * sizeof *all);
    struct msghdr whole = {.msg_iov = all, .msg_iovlen = message->msg_iovlen + 1};
    ssize_t size = REAL(recvmsg)(descriptor, &whole, flags);
    if (size < (ssize_t)sizeof envelope)
        return size < 0 ? -1 : fail(ENETDOWN);
    copy_address(sock, &envelope.link, message->msg_name, &message->msg_namelen);
    message->msg_controllen = 0;
    message->msg_flags = whole.msg_flags;
    return size - sizeof envelope;
}

/* These functions open a socket, bind it and set its options. */

int socket(int family, int type, int protocol)
{
    if (family != AF_PACKET && (family != AF_NETLINK || protocol != NETLINK_ROUTE))
        return REAL(socket)(family, type, protocol);
    int flags = type & (SOCK_NONBLOCK | SOCK_CLOEXEC);
    int socket_type = type & ~flags;
    int descriptor = REAL(socket)(AF_UNIX, SOCK_SEQPACKET | flags, 0);
    struct sockaddr_un checker = {AF_UNIX};
    struct stat status;
    snprintf(checker.sun_path, sizeof checker.sun_path, "%s/kernel", folder);
    if (descriptor < 0)
        return -1;
    if (connect(descriptor, (struct sockaddr *)&checker, sizeof checker)
        || fstat(descriptor, &status)) {
        close(descriptor);
        return -1;
    }
    struct emulated_socket *sock = &sockets[__sync_fetch_and_add(&sockets_opened, 1) % MAX_SOCKETS];
    int header_size = socket_type == SOCK_RAW ? ETHERNET_HEADER_SIZE : 0;
    *sock = (struct emulated_socket){status.st_ino, {family, protocol}, header_size};
    if (family == AF_NETLINK)
        sock->link.sll_ifindex = getpid(); /* sockaddr_nl has its port id at this offset */
    struct envelope envelope = {.kind = OPEN, .link = sock->link};
    envelope.link.sll_hatype = socket_type; /* an OPEN message carries the type in this field */
    send_to_checker(descriptor, envelope, NULL, 0);
    return descriptor;
}

int bind(int descriptor, const struct sockaddr *address, socklen_t size)
{
    struct emulated_socket *sock = find_socket(descriptor);
    if (!sock)
        return REAL(bind)(descriptor, address, size);
    if (size < address_size(sock) || address->sa_family != sock->link.sll_family)
        return fail(EINVAL);
    if (address->sa_family == AF_NETLINK) {
        /* sockaddr_nl has its multicast groups at the offset of sll_hatype. */
        memcpy(&sock->link.sll_hatype, &((const struct sockaddr_nl *)address)->nl_groups, 4);
    } else {
        const struct sockaddr_ll *wanted = (const struct sockaddr_ll *)address;
        const struct interface *found = interface_at(wanted->sll_ifindex);
        if (wanted->sll_ifindex && !found)
            return fail(ENODEV);
        if (wanted->sll_protocol)
            sock->link.sll_protocol = wanted->sll_protocol;
        sock->link.sll_ifindex = wanted->sll_ifindex;
        if (found) {
            sock->link.sll_hatype = found->type;
            sock->link.sll_halen = MAC_SIZE;
            memcpy(sock->link.sll_addr, found->mac, MAC_SIZE);
        }
    }
    struct envelope envelope = {.kind = BIND, .link = sock->link};
    return send_to_checker(descriptor, envelope, NULL, 0);
}

int getsockname(int descriptor, struct sockaddr *address, socklen_t *size)
{
    struct emulated_socket *sock = find_socket(descriptor);
    if (!sock)
        return REAL(getsockname)(descriptor, address, size);
    copy_address(sock, &sock->link, address, size);
    return 0;
}

static int unsupported(const char *what)
{
    fprintf(stderr,
            "lab: the checker is running without namespaces, so your router cannot use %s\n",
            what);
    return fail(ENOPROTOOPT);
}

int setsockopt(int descriptor, int level, int name, const void *value, socklen_t size)
{
    struct emulated_socket *sock = find_socket(descriptor);
    if (!sock || (level == SOL_SOCKET && name == SO_RCVTIMEO))
        return REAL(setsockopt)(descriptor, level, name, value, size);
    if (level == SOL_SOCKET && name == SO_ATTACH_FILTER)
        return unsupported("a socket filter (SO_ATTACH_FILTER)");
    if (level == SOL_PACKET && (name == PACKET_RX_RING || name == PACKET_TX_RING))
        return unsupported("a packet ring (PACKET_RX_RING or PACKET_TX_RING)");
    if (level == SOL_PACKET && name == PACKET_IGNORE_OUTGOING && *(const int *)value)
        return send_to_checker(descriptor, (struct envelope){.kind = IGNORE_OUTGOING}, NULL, 0);
    if (level == SOL_PACKET && name == PACKET_VNET_HDR && *(const int *)value) {
        sock->header_size = ETHERNET_HEADER_SIZE + VNET_HDR_SIZE;
        return send_to_checker(descriptor, (struct envelope){.kind = VNET_HDR}, NULL, 0);
    }
    return 0; /* buffer sizes, multicast groups and the like make no difference here */
}

int getsockopt(int descriptor, int level, int name, void *value, socklen_t *size)
{
    if (level != SOL_PACKET || !find_socket(descriptor))
        return REAL(getsockopt)(descriptor, level, name, value, size);
    memset(value, 0, *size);
    return 0;
}

/* These functions send. */

ssize_t sendmsg(int descriptor, const struct msghdr *message, int flags)
{
    struct emulated_socket *sock = find_socket(descriptor);
    return sock ? emulate_send(descriptor, sock, message)
                : REAL(sendmsg)(descriptor, message, flags);
}

ssize_t sendto(int descriptor, const void *data, size_t size, int flags,
               const struct sockaddr *to, socklen_t to_size)
{
    struct emulated_socket *sock = find_socket(descriptor);
    struct msghdr message = {(void *)to, to_size, &(struct iovec){(void *)data, size}, 1};
    return sock ? emulate_send(descriptor, sock, &message)
                : REAL(sendto)(descriptor, data, size, flags, to, to_size);
}

ssize_t send(int descriptor, const void *data, size_t size, int flags)
{
    return sendto(descriptor, data, size, flags, NULL, 0);
}

ssize_t write(int descriptor, const void *data, size_t size)
{
    struct emulated_socket *sock = find_socket(descriptor);
    struct msghdr message = {NULL, 0, &(struct iovec){(void *)data, size}, 1};
    return sock ? emulate_send(descriptor, sock, &message) : REAL(write)(descriptor, data, size);
}

ssize_t writev(int descriptor, const struct iovec *parts, int count)
{
    struct emulated_socket *sock = find_socket(descriptor);
    struct msghdr message = {NULL, 0, (struct iovec *)parts, count};
    return sock ? emulate_send(descriptor, sock, &message) : REAL(writev)(descriptor, parts, count);
}

int sendmmsg(int descriptor, struct mmsghdr *messages, unsigned count, int flags)
{
    struct emulated_socket *sock = find_socket(descriptor);
    if (!sock)
        return REAL(sendmmsg)(descriptor, messages, count, flags);
    for (unsigned n = 0; n < count; n++) {
        messages[n].msg_len = emulate_send(descriptor, sock, &messages[n].msg_hdr);
        if ((int)messages[n].msg_len < 0)
            return n > 0 ? (int)n : -1; /* the call fails only if the first message fails */
    }
    return count;
}

/* These functions receive. */

ssize_t recvmsg(int descriptor, struct msghdr *message, int flags)
{
    struct emulated_socket *sock = find_socket(descriptor);
    return sock ? emulate_receive(descriptor, sock, message, flags)
                : REAL(recvmsg)(descriptor, message, flags);
}

ssize_t recvfrom(int descriptor, void *buffer, size_t size, int flags,
                 struct sockaddr *from, socklen_t *from_size)
{
    struct emulated_socket *sock = find_socket(descriptor);
    if (!sock)
        return REAL(recvfrom)(descriptor, buffer, size, flags, from, from_size);
    struct msghdr message = {from, from_size ? *from_size : 0, &(struct iovec){buffer, size}, 1};
    ssize_t received = emulate_receive(descriptor, sock, &message, flags);
    if (from_size)
        *from_size = message.msg_namelen;
    return received;
}

ssize_t recv(int descriptor, void *buffer, size_t size, int flags)
{
    return recvfrom(descriptor, buffer, size, flags, NULL, NULL);
}

ssize_t read(int descriptor, void *buffer, size_t size)
{
    struct emulated_socket *sock = find_socket(descriptor);
    struct msghdr message = {NULL, 0, &(struct iovec){buffer, size}, 1};
    return sock ? emulate_receive(descriptor, sock, &message, 0)
                : REAL(read)(descriptor, buffer, size);
}

ssize_t readv(int descriptor, const struct iovec *parts, int count)
{
    struct emulated_socket *sock = find_socket(descriptor);
    struct msghdr message = {NULL, 0, (struct iovec *)parts, count};
    return sock ? emulate_receive(descriptor, sock, &message, 0)
                : REAL(readv)(descriptor, parts, count);
}

int recvmmsg(int descriptor, struct mmsghdr *messages, unsigned count, int flags,
             struct timespec *timeout)
{
    struct emulated_socket *sock = find_socket(descriptor);
    if (!sock)
        return REAL(recvmmsg)(descriptor, messages, count, flags, timeout);
    for (unsigned n = 0; n < count; n++) {
        int message_flags = flags & ~MSG_WAITFORONE;
        if (n > 0 && (flags & MSG_WAITFORONE))
            message_flags |= MSG_DONTWAIT;
        struct msghdr *message = &messages[n].msg_hdr;
        messages[n].msg_len = emulate_receive(descriptor, sock, message, message_flags);
        if ((int)messages[n].msg_len < 0)
            return n > 0 ? (int)n : -1; /* the call fails only if the first message fails */
    }
    return count;
}

/* A program that was built with _FORTIFY_SOURCE, as is usual on Ubuntu, calls these functions in
 * place of read, recv and recvfrom. They abort if it asks for more bytes than its buffer holds. */

_Noreturn void __chk_fail(void);

static size_t checked_size(size_t size, size_t buffer_size)
{
    if (size > buffer_size)
        __chk_fail();
    return size;
}

ssize_t __read_chk(int descriptor, void *buffer, size_t size, size_t buffer_size)
{
    return read(descriptor, buffer, checked_size(size, buffer_size));
}

ssize_t __recv_chk(int descriptor, void *buffer, size_t size, size_t buffer_size, int flags)
{
    return recv(descriptor, buffer, checked_size(size, buffer_size), flags);
}

ssize_t __recvfrom_chk(int descriptor, void *buffer, size_t size, size_t buffer_size, int flags,
                       struct sockaddr *from, socklen_t *from_size)
{
    return recvfrom(descriptor, buffer, checked_size(size, buffer_size), flags, from, from_size);
}
