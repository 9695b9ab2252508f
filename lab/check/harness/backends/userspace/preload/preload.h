/* What the two halves of the library share. kernel.py has the same two structures. */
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

/* The function of that name which this library hides. */
#define REAL(name) ({ \
    static __typeof__(name) *real; \
    real ? real : (real = (__typeof__(name) *)dlsym(RTLD_NEXT, #name)); })
/* The router may well have functions of the same names as ours. */
#define PRIVATE __attribute__((visibility("hidden")))

/* The file "interfaces" is a row of these. An interface's index counts them from 1. */
struct interface {
    char name[IFNAMSIZ];
    unsigned char mac[6];
    uint16_t type;
    uint32_t address, mask, mtu, flags;
};

/* Every message on a connection begins with this, both ways. */
struct envelope {
    double time;
    enum { DATA, OPEN, BIND, OFFLOAD_HEADER, IGNORE_OUTGOING } kind;
    struct sockaddr_ll link;
};

PRIVATE extern const char *folder;
PRIVATE const struct interface *interface_at(int index);

static inline int fail(int number)
{
    errno = number;
    return -1;
}
