/* The checker loads this library into a router with LD_PRELOAD, where it has no namespaces.
 *
 * The library defines functions with the names of those in the C library, so the router calls them
 * instead. sockets.c emulates raw sockets, and interfaces.c answers questions about interfaces.
 * This header has what the two files share.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* REAL(name) is the C library's own function, which this library's function of that name hides. */
#define REAL(name) ({ \
    static __typeof__(name) *real; \
    real ? real : (real = (__typeof__(name) *)dlsym(RTLD_NEXT, #name)); })
/* A PRIVATE name is not exported, because the router may use the same name for something else. */
#define PRIVATE __attribute__((visibility("hidden")))

enum { MAC_SIZE = 6 };

/* The file "interfaces" is an array of these, and the first has the interface index 1.
 * interfaces.py writes the file, so _TABLE_ROW there must have the same layout. */
struct interface {
    char name[IFNAMSIZ];
    unsigned char mac[MAC_SIZE];
    uint16_t type;
    uint32_t address, mask, mtu, flags;
};

/* Every message to the checker or from it begins with an envelope.
 * _ENVELOPE in socket_emulator.py must have the same layout. */
struct envelope {
    double time;
    enum { DATA, OPEN, BIND, VNET_HDR, IGNORE_OUTGOING } kind;
    struct sockaddr_ll link;
};

/* This is the folder in which the checker keeps its files for this router. */
PRIVATE extern const char *folder;
/* Return the interface with this index, or NULL if there is none. */
PRIVATE const struct interface *interface_at(int index);

/* Fail as a system call does: set errno, and return -1. */
static inline int fail(int error)
{
    errno = error;
    return -1;
}
