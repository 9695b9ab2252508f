/* These functions send and receive Ethernet frames, and read the route file.
 *
 * All IP addresses and masks here are in network byte order, as they are in a frame.
 */
#ifndef NET_H
#define NET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_INTERFACES 32
#define MAX_FRAME 1514 /* the Ethernet header, and a packet of 1,500 bytes */

/* This is one of the router's network interfaces. */
struct interface {
    const char *name;
    uint8_t mac[6];
    uint32_t ip, mask;
    size_t mtu; /* the size of the largest IP packet that the link can carry */
    int socket;
};

/* This is one line of the route file. */
struct route {
    uint32_t prefix, next_hop, mask;
    int interface; /* an index into `interfaces` */
};

extern struct interface interfaces[MAX_INTERFACES];
extern int interface_count;
extern struct route *routes; /* in the same order as in the route file */
extern size_t route_count;

/* Read the route file and open the interfaces, which sets the four variables above.
 * The command line is `router RTABLE IFACE...`. On an error, print it and exit. */
void net_init(int argc, char **argv);

/* Wait for a frame, copy it into `frame`, and store its size in `length`. Return the index of the
 * interface that received it, or -1 if there is no frame. Wait for at most `timeout_ms`
 * milliseconds, or for ever if `timeout_ms` is -1. */
int net_receive(uint8_t frame[MAX_FRAME], size_t *length, int timeout_ms);

/* Send a whole frame, with its Ethernet header, out of the interface that has this index. */
void net_send(int interface, const void *frame, size_t length);

/* Return whether the interface's link is connected at both ends. */
bool net_has_carrier(int interface);

/* Return the time in seconds. This clock never goes backwards, so use it for timers. */
double net_now(void);

#endif
