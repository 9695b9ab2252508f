/* This file implements net.h with Linux's raw sockets. You do not need to change it. */
#include "net.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <time.h>

struct interface interfaces[MAX_INTERFACES];
int interface_count;
struct route *routes;
size_t route_count;

/* Print what failed and the reason from errno, and exit. */
static void die(const char *what)
{
    perror(what);
    exit(2);
}

/* Ask the kernel for one property of an interface. `man 7 netdevice` lists the commands. */
static struct ifreq get_property(const struct interface *interface, unsigned long command)
{
    struct ifreq request = {0};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", interface->name);
    if (ioctl(interface->socket, command, &request) < 0)
        die(interface->name);
    return request;
}

static uint32_t get_address(const struct interface *interface, unsigned long command)
{
    struct ifreq answer = get_property(interface, command);
    struct sockaddr_in address;
    memcpy(&address, &answer.ifr_addr, sizeof address);
    return address.sin_addr.s_addr;
}

/* Read an interface's addresses, and open a socket that receives all of its frames. */
static void open_interface(struct interface *interface, const char *name)
{
    interface->name = name;
    interface->socket = socket(AF_PACKET, SOCK_RAW, 0);
    if (interface->socket < 0)
        die("cannot open a raw socket (run the router with `lab check` or `lab up --router`)");
    struct ifreq hardware = get_property(interface, SIOCGIFHWADDR);
    memcpy(interface->mac, hardware.ifr_hwaddr.sa_data, 6);
    interface->ip = get_address(interface, SIOCGIFADDR);
    interface->mask = get_address(interface, SIOCGIFNETMASK);
    interface->mtu = get_property(interface, SIOCGIFMTU).ifr_mtu;
    struct sockaddr_ll link = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(ETH_P_ALL),
        .sll_ifindex = get_property(interface, SIOCGIFINDEX).ifr_ifindex,
    };
    if (bind(interface->socket, (struct sockaddr *)&link, sizeof link) < 0)
        die(name);
}

/* Each line of the route file has a prefix, a next hop, a mask and the index of an interface. */
static void read_routes(const char *path)
{
    FILE *file = fopen(path, "r");
    if (!file)
        die(path);
    char prefix[16], next_hop[16], mask[16];
    size_t capacity = 0;
    int index;
    while (fscanf(file, "%15s %15s %15s %d", prefix, next_hop, mask, &index) == 4) {
        if (route_count == capacity) {
            capacity += 65536;
            routes = realloc(routes, capacity * sizeof *routes);
            if (!routes)
                die("cannot allocate the routing table");
        }
        routes[route_count++] = (struct route){
            .prefix = inet_addr(prefix),
            .next_hop = inet_addr(next_hop),
            .mask = inet_addr(mask),
            .interface = index,
        };
    }
    fclose(file);
}

void net_init(int argc, char **argv)
{
    if (argc < 3 || argc > 2 + MAX_INTERFACES) {
        fprintf(stderr, "usage: %s RTABLE IFACE... (at most %d interfaces)\n", argv[0],
                MAX_INTERFACES);
        exit(2);
    }
    read_routes(argv[1]);
    for (; interface_count < argc - 2; interface_count++)
        open_interface(&interfaces[interface_count], argv[interface_count + 2]);
}

int net_receive(uint8_t frame[MAX_FRAME], size_t *length, int timeout_ms)
{
    /* The interfaces take turns, so that a busy one cannot starve the others. */
    static int turn;
    struct pollfd sockets[MAX_INTERFACES];
    for (int i = 0; i < interface_count; i++)
        sockets[i] = (struct pollfd){.fd = interfaces[i].socket, .events = POLLIN};
    if (poll(sockets, interface_count, timeout_ms) <= 0)
        return -1;
    for (int tried = 0; tried < interface_count; tried++) {
        turn = (turn + 1) % interface_count;
        if (!sockets[turn].revents)
            continue;
        struct sockaddr_ll from;
        socklen_t size = sizeof from;
        ssize_t received = recvfrom(sockets[turn].fd, frame, MAX_FRAME, MSG_DONTWAIT,
                                    (struct sockaddr *)&from, &size);
        /* A raw socket also sees frames that leave through its interface. Skip those. */
        if (received > 0 && from.sll_pkttype != PACKET_OUTGOING) {
            *length = received;
            return turn;
        }
    }
    return -1;
}

void net_send(int interface, const void *frame, size_t length)
{
    if (send(interfaces[interface].socket, frame, length, 0) < 0)
        perror(interfaces[interface].name);
}

bool net_has_carrier(int interface)
{
    return get_property(&interfaces[interface], SIOCGIFFLAGS).ifr_flags & IFF_RUNNING;
}

double net_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}
