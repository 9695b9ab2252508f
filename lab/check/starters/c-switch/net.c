/* net.h describes these functions. You do not need to change this file. */
#include "net.h"

#include <arpa/inet.h>
#include <err.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

#define MACS_SIZE 12
#define TAG_SIZE 4
#define SPACES " \t\r\n"

struct port ports[MAX_PORTS];
int port_count;
struct config config = {32768, true, 2, 20, 15, 300};

static void open_port(struct port *port, const char *name)
{
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(ETH_P_ALL),
        .sll_ifindex = if_nametoindex(name),
    };
    socklen_t size = sizeof address;
    int on = 1;
    port->name = name;
    port->vlan = 1;
    port->carries[1] = true;
    port->socket = socket(AF_PACKET, SOCK_RAW, 0);
    if (!address.sll_ifindex || port->socket < 0
        || setsockopt(port->socket, SOL_PACKET, PACKET_AUXDATA, &on, sizeof on) < 0
        || bind(port->socket, (struct sockaddr *)&address, size) < 0
        || getsockname(port->socket, (struct sockaddr *)&address, &size) < 0)
        err(1, "cannot open %s", name);
    memcpy(port->mac, address.sll_addr, sizeof port->mac);
}

/* Read the VLANs of one port from the rest of the line that strtok is splitting. */
static void read_vlans(const char *name, bool is_trunk)
{
    struct port *port = ports;
    while (strcmp(port->name, name) != 0)
        if (++port == ports + port_count)
            errx(1, "the configuration has an unknown port %s", name);
    port->is_trunk = is_trunk;
    port->carries[1] = false;
    for (char *word; (word = strtok(NULL, SPACES));) {
        port->vlan = (unsigned)atoi(word) % VLAN_COUNT;
        port->carries[port->vlan] = true;
    }
}

static void read_setting(const char *name, const char *value)
{
    if (strcmp(name, "spanning_tree") == 0)
        config.spanning_tree = strcmp(value, "on") == 0;
    else if (strcmp(name, "hello") == 0)
        config.hello = atof(value);
    else if (strcmp(name, "max_age") == 0)
        config.max_age = atof(value);
    else if (strcmp(name, "forward_delay") == 0)
        config.forward_delay = atof(value);
    else if (strcmp(name, "ageing") == 0)
        config.ageing = atof(value);
}

static void read_config(const char *path)
{
    FILE *file = fopen(path, "r");
    if (!file)
        err(1, "cannot read %s", path);
    char *line = NULL;
    size_t size = 0;
    while (getline(&line, &size, file) > 0) {
        char *kind = strtok(line, SPACES);
        char *second = strtok(NULL, SPACES);
        char *value;
        if (!second)
            continue;
        if (strcmp(kind, "priority") == 0)
            config.priority = atoi(second);
        else if (strcmp(kind, "access") == 0 || strcmp(kind, "trunk") == 0)
            read_vlans(second, strcmp(kind, "trunk") == 0);
        else if (strcmp(kind, "set") == 0 && (value = strtok(NULL, SPACES)))
            read_setting(second, value);
    }
    free(line);
    fclose(file);
}

void net_init(int argc, char **argv)
{
    if (argc < 3 || argc - 2 > MAX_PORTS)
        errx(1, "usage: switch CONFIG IFACE..., with at most %d interfaces", MAX_PORTS);
    for (port_count = 0; port_count < argc - 2; port_count++)
        open_port(&ports[port_count], argv[2 + port_count]);
    read_config(argv[1]);
}

/* Read one frame from a port. Return false if there is none, or if the port itself has sent it. */
static bool read_frame(const struct port *port, uint8_t *frame, size_t *length)
{
    struct sockaddr_ll from;
    struct iovec data = {frame, MAX_FRAME};
    union {
        struct cmsghdr header;
        char room[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
    } control;
    struct msghdr message = {
        .msg_name = &from, .msg_namelen = sizeof from,
        .msg_iov = &data, .msg_iovlen = 1,
        .msg_control = &control, .msg_controllen = sizeof control,
    };
    ssize_t size = recvmsg(port->socket, &message, MSG_DONTWAIT);
    if (size < ETH_HLEN || from.sll_pkttype == PACKET_OUTGOING)
        return false;
    *length = size;

    /* Linux takes the VLAN tag out of a frame, and reports it separately. Put it back. */
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    struct tpacket_auxdata *auxdata = header ? (void *)CMSG_DATA(header) : NULL;
    if (auxdata && (auxdata->tp_status & TP_STATUS_VLAN_VALID)) {
        uint16_t tag[] = {htons(auxdata->tp_vlan_tpid), htons(auxdata->tp_vlan_tci)};
        if (*length + TAG_SIZE > MAX_FRAME)
            return false;
        memmove(frame + MACS_SIZE + TAG_SIZE, frame + MACS_SIZE, *length - MACS_SIZE);
        memcpy(frame + MACS_SIZE, tag, TAG_SIZE);
        *length += TAG_SIZE;
    }
    return true;
}

int net_receive(uint8_t frame[MAX_FRAME], size_t *length, int timeout_ms)
{
    static int last; /* the ports take turns, so that a busy one cannot starve the others */
    struct pollfd waiting[MAX_PORTS];
    for (int index = 0; index < port_count; index++)
        waiting[index] = (struct pollfd){.fd = ports[index].socket, .events = POLLIN};
    if (poll(waiting, port_count, timeout_ms) <= 0)
        return -1;
    do
        last = (last + 1) % port_count;
    while (!waiting[last].revents);
    return read_frame(&ports[last], frame, length) ? last : -1;
}

void net_send(int port, const void *frame, size_t length)
{
    if (send(ports[port].socket, frame, length, 0) < 0)
        warn("%s: cannot send %zu bytes", ports[port].name, length);
}

double net_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}
