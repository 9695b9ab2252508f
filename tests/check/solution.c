/* A full solution to `pcom` on the C starter. It keeps to the course's conventions: frames
 * are cut at 1,400 bytes, and next hop 0.0.0.0 means nothing special. */
#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "headers.h"
#include "net.h"

#define FRAME_LIMIT 1400
#define MAX_NEIGHBOURS 256
#define MAX_WAITING 64
#define QUOTE 28

static struct node { struct node *child[2]; struct route *route; } root;
static struct { uint32_t ip; uint8_t mac[6]; } neighbours[MAX_NEIGHBOURS];
static struct waiting { uint8_t frame[MAX_FRAME]; size_t length; struct route *route; } queue[MAX_WAITING];
static int neighbour_count, waiting_count;

static uint16_t checksum(const void *data, size_t length)
{
    const uint8_t *bytes = data;
    uint32_t sum = 0;
    for (size_t i = 0; i + 1 < length; i += 2)
        sum += bytes[i] << 8 | bytes[i + 1];
    if (length % 2)
        sum += bytes[length - 1] << 8;
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return htons(~sum);
}

static void insert(struct route *route)
{
    struct node *node = &root;
    int length = __builtin_popcount(route->mask);
    for (int depth = 0; depth < length; depth++) {
        struct node **next = &node->child[ntohl(route->prefix) >> (31 - depth) & 1];
        node = *next ? *next : (*next = calloc(1, sizeof **next));
    }
    node->route = route;
}

static struct route *lookup(uint32_t address)
{
    struct route *best = NULL;
    struct node *node = &root;
    for (int depth = 0; node; depth++) {
        if (node->route)
            best = node->route;
        node = depth < 32 ? node->child[ntohl(address) >> (31 - depth) & 1] : NULL;
    }
    return best;
}

static uint8_t *mac_of(uint32_t ip)
{
    for (int i = 0; i < neighbour_count; i++)
        if (neighbours[i].ip == ip)
            return neighbours[i].mac;
    return NULL;
}

static void send_arp(int interface, int operation, const uint8_t *mac, uint32_t ip)
{
    struct PACKED { struct ethernet ethernet; struct arp arp; } out = {
        .ethernet = {.type = htons(TYPE_ARP)},
        .arp = {.hardware = htons(1), .protocol = htons(TYPE_IPV4), .hardware_size = 6,
                .protocol_size = 4, .operation = htons(operation),
                .sender_ip = interfaces[interface].ip, .target_ip = ip},
    };
    memset(out.ethernet.destination, 0xff, 6);
    memcpy(out.ethernet.source, interfaces[interface].mac, 6);
    memcpy(out.arp.sender_mac, interfaces[interface].mac, 6);
    if (mac) {
        memcpy(out.ethernet.destination, mac, 6);
        memcpy(out.arp.target_mac, mac, 6);
    }
    net_send(interface, &out, sizeof out);
}

static void transmit(uint8_t *frame, size_t length, struct route *route)
{
    struct ethernet *ethernet = (void *)frame;
    uint32_t next_hop = route->next_hop;
    uint8_t *mac = mac_of(next_hop);
    if (mac) {
        memcpy(ethernet->destination, mac, 6);
        memcpy(ethernet->source, interfaces[route->interface].mac, 6);
        net_send(route->interface, frame, length);
        return;
    }
    if (waiting_count < MAX_WAITING) {
        struct waiting *slot = &queue[waiting_count++];
        memcpy(slot->frame, frame, length);
        slot->length = length;
        slot->route = route;
    }
    send_arp(route->interface, 1, NULL, next_hop);
}

static void release(uint32_t ip)
{
    int count = waiting_count, kept = 0;
    for (int i = 0; i < count; i++) {
        struct waiting *w = &queue[i];
        if (w->route->next_hop == ip)
            transmit(w->frame, w->length, w->route);
        else
            queue[kept++] = *w;
    }
    waiting_count = kept;
}

static void handle_arp(int interface, struct arp *arp)
{
    if (ntohs(arp->operation) == 1 && arp->target_ip == interfaces[interface].ip)
        send_arp(interface, 2, arp->sender_mac, arp->sender_ip);
    if (ntohs(arp->operation) != 2 || neighbour_count == MAX_NEIGHBOURS)
        return;
    if (!mac_of(arp->sender_ip))
        neighbours[neighbour_count++].ip = arp->sender_ip;
    memcpy(mac_of(arp->sender_ip), arp->sender_mac, 6);
    release(arp->sender_ip);
}

/* Answers the packet in `frame`, back the way it came. */
static void send_icmp(int interface, uint8_t *frame, uint32_t source, struct icmp head,
                      const void *data, size_t size)
{
    uint8_t out[MAX_FRAME + 64] = {0};
    struct ethernet *ethernet = (void *)out, *cause = (void *)frame;
    struct ipv4 *ip = (void *)(ethernet + 1), *original = (void *)(cause + 1);
    struct icmp *icmp = (void *)(ip + 1);
    memcpy(ethernet->destination, cause->source, 6);
    memcpy(ethernet->source, interfaces[interface].mac, 6);
    ethernet->type = htons(TYPE_IPV4);
    *ip = (struct ipv4){.version_and_ihl = 0x45, .total_length = htons(28 + size), .ttl = 64,
                        .protocol = 1, .source = source,
                        .destination = original->source};
    ip->checksum = checksum(ip, 20);
    *icmp = head;
    memcpy(icmp + 1, data, size);
    icmp->checksum = checksum(icmp, 8 + size);
    net_send(interface, out, 42 + size);
}

static void send_error(int interface, uint8_t *frame, int type)
{
    struct icmp head = {.type = type};
    send_icmp(interface, frame, interfaces[interface].ip, head, frame + 14, QUOTE);
}

static int is_ours(uint32_t address)
{
    for (int i = 0; i < interface_count; i++)
        if (interfaces[i].ip == address)
            return 1;
    return 0;
}

static void handle_ip(int interface, uint8_t *frame, size_t length)
{
    struct ipv4 *ip = (void *)(frame + 14);
    struct icmp *icmp = (void *)(ip + 1);
    size_t total = ntohs(ip->total_length);
    if (checksum(ip, 20) != 0)
        return;
    if (is_ours(ip->destination)) {
        if (ip->protocol == 1 && total >= 28 && total <= length - 14 && icmp->type == 8) {
            struct icmp reply = {.type = 0, .id = icmp->id, .sequence = icmp->sequence};
            send_icmp(interface, frame, ip->destination, reply, icmp + 1, total - 28);
        }
        return;
    }
    if (ip->ttl <= 1) {
        send_error(interface, frame, 11);
        return;
    }
    struct route *route = lookup(ip->destination);
    if (!route) {
        send_error(interface, frame, 3);
        return;
    }
    ip->ttl--;
    ip->checksum = 0;
    ip->checksum = checksum(ip, 20); /* for the new TTL */
    transmit(frame, length, route);
}

int main(int argc, char **argv)
{
    net_init(argc, argv);
    for (size_t i = 0; i < route_count; i++)
        insert(&routes[i]);
    for (;;) {
        uint8_t frame[MAX_FRAME];
        size_t length;
        int interface = net_receive(frame, &length, -1);
        if (interface < 0 || length < 34)
            continue;
        if (length > FRAME_LIMIT)
            length = FRAME_LIMIT;
        uint16_t type = ntohs(((struct ethernet *)frame)->type);
        if (type == TYPE_ARP && length >= 42)
            handle_arp(interface, (void *)(frame + 14));
        else if (type == TYPE_IPV4 && !memcmp(frame, interfaces[interface].mac, 6))
            handle_ip(interface, frame, length);
    }
}
