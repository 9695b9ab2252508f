/* Frames in and out, and the route file. Addresses are in network byte order throughout. */
#ifndef NET_H
#define NET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_INTERFACES 32
#define MAX_FRAME 1514

struct interface {
    const char *name;
    uint8_t mac[6];
    uint32_t ip, mask;
    size_t mtu;
    int socket;
};

struct route {
    uint32_t prefix, next_hop, mask;
    int interface; /* an index into `interfaces` */
};

extern struct interface interfaces[MAX_INTERFACES];
extern int interface_count;
extern struct route *routes; /* in the file's order */
extern size_t route_count;

/* Fills in all of the above from `router RTABLE IFACE...`, or exits. */
void net_init(int argc, char **argv);

/* Waits for a frame, for at most timeout_ms (-1: for ever). Returns the index of the
 * interface that it came in on, or -1 if none came. */
int net_receive(uint8_t frame[MAX_FRAME], size_t *length, int timeout_ms);

void net_send(int interface, const void *frame, size_t length);

bool net_has_carrier(int interface);

/* Seconds, on a clock that never goes back. */
double net_now(void);

#endif
