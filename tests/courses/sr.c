/* This is a correct solution to the assignment `sr`, with its own VNS client.
 *
 * The tests put mistakes into it by replacing pieces of its text (see solutions.py). So a change
 * here may need the same change there.
 */
#include <arpa/inet.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

typedef uint8_t byte;
/* These are the types of VNS messages, and the keys of the entries in VNS_HARDWARE_INFO. */
enum {
    VNS_OPEN = 1,
    VNS_CLOSE = 2,
    VNS_PACKET = 4,
    VNS_HARDWARE_INFO = 16,
    VNS_AUTH_REQUEST = 128,
    VNS_AUTH_REPLY = 256,
    VNS_AUTH_STATUS = 512,
};
enum { KEY_INTERFACE = 1, KEY_MAC = 32, KEY_IP = 64 };
/* IP and ICMP are the offsets of those headers in a frame. */
enum { CAPACITY = 256, MAX_FRAME = 10000, IP = 14, ICMP = 34 };

static struct port { char name[32]; byte mac[6]; uint32_t ip; } ports[CAPACITY];
static struct route { uint32_t prefix, gateway, mask; char port[32]; } routes[CAPACITY];
static struct known { uint32_t ip; byte mac[6]; double since; } cache[CAPACITY];
static struct request { uint32_t ip; struct port *out; int sent; double last; } requests[CAPACITY];
static struct waiting { uint32_t hop; size_t size; byte *frame; } queue[CAPACITY];
static int server, port_count, route_count, cached, queued;

/* get and put read and write a number of `size` bytes in network byte order. */
static uint32_t get(const byte *at, int size)
{
    uint32_t value = 0;
    while (size--)
        value = value << 8 | *at++;
    return value;
}

static void put(byte *at, int size, uint32_t value)
{
    for (; size--; value >>= 8)
        at[size] = value;
}

static uint16_t checksum(const byte *data, size_t size)
{
    uint32_t sum = 0;
    for (size_t at = 0; at < size; at++)
        sum += at % 2 ? data[at] : data[at] << 8;
    while (sum > 0xffff)
        sum = (sum >> 16) + (sum & 0xffff);
    return ~sum;
}

static void set_checksum(byte *data, size_t size, int at)
{
    put(data + at, 2, 0);
    put(data + at, 2, checksum(data, size));
}

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

/* Send a VNS message to the server. */
static void send_message(int type, const void *body, size_t size)
{
    static byte message[2 * MAX_FRAME];
    put(message, 4, size + 8);
    put(message + 4, 4, type);
    memcpy(message + 8, body, size);
    if (write(server, message, size + 8) < 0)
        exit(1);
}

static void transmit(struct port *out, const byte *mac, byte *frame, size_t size)
{
    static byte body[MAX_FRAME + 16];
    memcpy(body, out->name, 16);
    memcpy(body + 16, frame, size);
    memcpy(body + 16, mac, 6);
    memcpy(body + 22, out->mac, 6);
    send_message(VNS_PACKET, body, size + 16);
}

static struct port *port_named(const char *name)
{
    for (int n = 0; n < port_count; n++)
        if (!strcmp(ports[n].name, name))
            return &ports[n];
    return NULL;
}

static struct route *lookup(uint32_t ip)
{
    struct route *best = NULL;
    for (struct route *r = routes; r < routes + route_count; r++)
        if ((ip & r->mask) == (r->prefix & r->mask) && (!best || r->mask > best->mask))
            best = r;
    return best;
}

static void send_arp(struct port *out, int operation, const byte *mac, uint32_t ip)
{
    byte frame[42] = {[12] = 8, 6, 0, 1, 8, 0, 6, 4, 0, operation};
    memcpy(frame + 22, out->mac, 6);
    put(frame + 28, 4, out->ip);
    if (operation == 2)
        memcpy(frame + 32, mac, 6);
    put(frame + 38, 4, ip);
    transmit(out, mac, frame, sizeof frame);
}

/* Send an ARP request, for the first time or again. */
static void ask(struct request *request)
{
    send_arp(request->out, 1, (const byte *)"\xff\xff\xff\xff\xff\xff", request->ip);
    request->sent++;
    request->last = now();
}

/* Send the frame to a next hop. If its MAC is not in the cache, queue the frame and use ARP. */
static void send_to(uint32_t hop, struct port *out, byte *frame, size_t size)
{
    for (struct known *k = cache; k < cache + CAPACITY; k++)
        if (k->ip == hop && now() < k->since + 15)
            return transmit(out, k->mac, frame, size);
    if (queued == CAPACITY)
        return;
    queue[queued++] = (struct waiting){hop, size, memcpy(malloc(size), frame, size)};
    struct request *free_one = NULL;
    for (struct request *r = requests; r < requests + CAPACITY; r++) {
        if (r->ip == hop)
            return;
        free_one = r->ip ? free_one : r;
    }
    *free_one = (struct request){hop, out, 0, 0};
    ask(free_one);
}

static void send_icmp(byte *frame, size_t size, uint32_t from, uint32_t to)
{
    struct route *back = lookup(to);
    if (!back)
        return;
    struct port *out = port_named(back->port);
    memcpy(frame + 12, "\x08\x00\x45\x00\0\0\0\0\0\0\x40\x01", 12);
    put(frame + IP + 2, 2, size - IP);
    put(frame + IP + 12, 4, from ? from : out->ip);
    put(frame + IP + 16, 4, to);
    set_checksum(frame + IP, 20, 10);
    set_checksum(frame + ICMP, size - ICMP, 2);
    send_to(back->gateway, out, frame, size);
}

static void send_error(const byte *cause, int type, int code)
{
    byte frame[ICMP + 8 + 28] = {[ICMP] = type, code};
    memcpy(frame + ICMP + 8, cause + IP, 28);
    send_icmp(frame, sizeof frame, code == 3 ? get(cause + IP + 16, 4) : 0, get(cause + IP + 12, 4));
}

/* Send the frames that wait for this request. If `mac` is NULL, send host unreachable for each. */
static void release(struct request *request, const byte *mac)
{
    struct waiting taken[CAPACITY];
    struct port *out = request->out;
    int count = 0, kept = 0;
    for (int n = 0; n < queued; n++) {
        if (queue[n].hop == request->ip)
            taken[count++] = queue[n];
        else
            queue[kept++] = queue[n];
    }
    queued = kept;
    request->ip = 0;
    for (int n = 0; n < count; n++) {
        if (mac)
            transmit(out, mac, taken[n].frame, taken[n].size);
        else
            send_error(taken[n].frame, 3, 1);
        free(taken[n].frame);
    }
}

/* Repeat each ARP request once a second, and give up after five attempts. */
static void sweep(void)
{
    for (struct request *r = requests; r < requests + CAPACITY; r++)
        if (r->ip && now() >= r->last + 1)
            r->sent < 5 ? ask(r) : release(r, NULL);
}

static void handle_arp(struct port *in, byte *frame)
{
    uint32_t sender = get(frame + 28, 4);
    if (get(frame + 38, 4) != in->ip)
        return;
    if (frame[21] == 1)
        return send_arp(in, 2, frame + 22, sender);
    for (struct known *old = cache; old < cache + CAPACITY; old++)
        if (old->ip == sender)
            old->ip = 0;
    struct known *entry = &cache[cached++ % CAPACITY];
    *entry = (struct known){sender, {0}, now()};
    memcpy(entry->mac, frame + 22, 6);
    for (struct request *r = requests; r < requests + CAPACITY; r++)
        if (r->ip == sender)
            release(r, entry->mac);
}

/* Handle a packet that is addressed to the router itself. */
static void deliver(byte *frame, size_t size)
{
    int protocol = frame[IP + 9];
    if (protocol == 6 || protocol == 17)
        send_error(frame, 3, 3);
    if (protocol == 1 && frame[ICMP] == 8 && !checksum(frame + ICMP, size - ICMP)) {
        frame[ICMP] = 0;
        send_icmp(frame, size, get(frame + IP + 16, 4), get(frame + IP + 12, 4));
    }
}

static void handle_ip(byte *frame, size_t size)
{
    uint32_t to = get(frame + IP + 16, 4), length = get(frame + IP + 2, 2);
    if (checksum(frame + IP, 20) || length < 28 || IP + length > size)
        return;
    size = IP + length;
    for (int n = 0; n < port_count; n++)
        if (ports[n].ip == to)
            return deliver(frame, size);
    struct route *route = lookup(to);
    if (frame[IP + 8] <= 1)
        return send_error(frame, 11, 0);
    if (!route)
        return send_error(frame, 3, 0);
    frame[IP + 8]--;
    set_checksum(frame + IP, 20, 10);
    send_to(route->gateway, port_named(route->port), frame, size);
}

static void read_exactly(byte *to, size_t size)
{
    for (ssize_t got; size; to += got, size -= got)
        if ((got = read(server, to, size)) <= 0)
            exit(1);
}

/* Read one VNS message from the server, and handle it. */
static void receive_message(void)
{
    static byte head[8], body[MAX_FRAME], zeros[100];
    read_exactly(head, 8);
    size_t size = get(head, 4) - 8;
    read_exactly(body, size);
    switch (get(head + 4, 4)) {
    case VNS_AUTH_REQUEST:
        if (access("auth_key", R_OK))
            exit(1);
        return send_message(VNS_AUTH_REPLY, zeros, 24);
    case VNS_AUTH_STATUS:
        return send_message(VNS_OPEN, zeros, sizeof zeros);
    case VNS_CLOSE:
        exit(0);
    case VNS_HARDWARE_INFO:
        for (byte *entry = body; entry < body + size; entry += 36)
            if (get(entry, 4) == KEY_INTERFACE)
                memcpy(ports[port_count++].name, entry + 4, 32);
            else if (get(entry, 4) == KEY_MAC)
                memcpy(ports[port_count - 1].mac, entry + 4, 6);
            else if (get(entry, 4) == KEY_IP)
                ports[port_count - 1].ip = get(entry + 4, 4);
        return;
    case VNS_PACKET:
        if (size >= 16 + 42 && get(body + 28, 2) == 0x806)
            handle_arp(port_named((char *)body), body + 16);
        else if (size >= 16 + 34 && get(body + 28, 2) == 0x800)
            handle_ip(body + 16, size - 16);
    }
}

int main(int argc, char **argv)
{
    struct sockaddr_in address = {.sin_family = AF_INET};
    FILE *table = NULL;
    for (int option; (option = getopt(argc, argv, "s:p:r:")) != -1;)
        if (option == 's')
            address.sin_addr.s_addr = inet_addr(optarg);
        else if (option == 'p')
            address.sin_port = htons(atoi(optarg));
        else if (option == 'r')
            table = fopen(optarg, "r");
    char prefix[32], gateway[32], mask[32];
    for (struct route *r = routes; table && r < routes + CAPACITY; r++, route_count++) {
        if (fscanf(table, "%31s %31s %31s %31s", prefix, gateway, mask, r->port) != 4)
            break;
        r->prefix = ntohl(inet_addr(prefix));
        r->gateway = ntohl(inet_addr(gateway));
        r->mask = ntohl(inet_addr(mask));
    }
    server = socket(AF_INET, SOCK_STREAM, 0);
    if (!route_count || connect(server, (struct sockaddr *)&address, sizeof address))
        return 1;
    for (;;) {
        if (poll(&(struct pollfd){server, POLLIN, 0}, 1, 50) > 0)
            receive_message();
        sweep();
    }
}
