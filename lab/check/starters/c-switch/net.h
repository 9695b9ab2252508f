/* These functions send and receive Ethernet frames, and read the switch's configuration. */
#ifndef NET_H
#define NET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_PORTS 32
#define MAX_FRAME 1518 /* the Ethernet header, a VLAN tag, and a packet of 1,500 bytes */
#define VLAN_COUNT 4096

/* This is one of the switch's interfaces. */
struct port {
    const char *name;
    uint8_t mac[6];
    bool is_trunk;
    int vlan;                  /* the VLAN of an access port */
    bool carries[VLAN_COUNT];  /* for a trunk or an access port: whether it is in each VLAN */
    int socket;
};

/* These are the settings of the whole switch. Times are in seconds. */
struct config {
    int priority;
    bool spanning_tree;
    double hello, max_age, forward_delay, ageing;
};

extern struct port ports[MAX_PORTS];
extern int port_count;
extern struct config config;

/* Open the ports and read the configuration, which sets the three variables above.
 * The command line is `switch CONFIG IFACE...`. On an error, print it and exit. */
void net_init(int argc, char **argv);

/* Wait for a frame, copy it into `frame`, and store its size in `length`. Return the index of the
 * port that received it, or -1 if there is no frame. Wait for at most `timeout_ms` milliseconds,
 * or for ever if `timeout_ms` is -1. A frame has at least its 14 bytes of header. */
int net_receive(uint8_t frame[MAX_FRAME], size_t *length, int timeout_ms);

/* Send a whole frame out of the port that has this index. On a trunk, you must put in its tag. */
void net_send(int port, const void *frame, size_t length);

/* Return the time in seconds. This clock never goes backwards, so use it for timers. */
double net_now(void);

#endif
