/* This switch learns MACs, keeps VLANs apart, and runs the spanning tree of IEEE 802.1D.
 *
 * It sends no topology change messages. Check it with: make && lab check switch --switch ./switch
 */
#include <string.h>

#include "net.h"

#define TIMER_MS 100
#define NO_PORT (-1)
#define MAC_SIZE 6
#define MACS_SIZE 12
#define HEADER_SIZE 14
#define TAG_SIZE 4
#define TAG_TYPE 0x8100
#define ID_SIZE 8
#define TABLE_SIZE 1024
#define LINK_COST 2
#define TICKS_PER_SECOND 256.0

/* This is the path to the root that a BPDU announces. It is in network byte order, so memcmp
 * finds the better of two. */
struct offer {
    uint8_t root[ID_SIZE], cost[4], sender[ID_SIZE], port_id[2];
};

/* This is a whole configuration BPDU. */
struct bpdu {
    uint8_t destination[MAC_SIZE], source[MAC_SIZE], length[2], llc[3];
    uint8_t protocol[2], version, type, flags;
    struct offer offer;
    uint8_t age[2], max_age[2], hello[2], forward_delay[2];
};

/* This is what the tree knows about one port. `born` is when the root sent the offer. */
struct link {
    bool has_heard, is_unblocked;
    struct offer heard;
    double born, unblocked_at;
};

/* This says where a MAC is. An entry is free once it has expired. */
struct entry {
    uint8_t mac[MAC_SIZE];
    int vlan, port;
    double expires;
};

static const uint8_t BPDU_MAC[MAC_SIZE] = {0x01, 0x80, 0xc2, 0, 0, 0};

static struct entry table[TABLE_SIZE];
static struct link links[MAX_PORTS];
static uint8_t own_id[ID_SIZE];
static int root_port = NO_PORT;
static double now, next_hello;

/* Read a number of `size` bytes in network byte order. */
static uint32_t get(const uint8_t *bytes, int size)
{
    uint32_t value = 0;
    for (int index = 0; index < size; index++)
        value = value << 8 | bytes[index];
    return value;
}

/* Write a number of `size` bytes in network byte order. */
static void put(uint8_t *bytes, int size, uint32_t value)
{
    for (int index = size - 1; index >= 0; index--, value >>= 8)
        bytes[index] = value & 0xff;
}

/* Say whether the first offer is better than the second. */
static bool is_better(struct offer first, struct offer second)
{
    return memcmp(&first, &second, sizeof first) < 0;
}

/* Return what this switch would announce on a port. */
static struct offer own_offer(int port)
{
    struct offer offer = {0};
    if (root_port == NO_PORT) {
        memcpy(offer.root, own_id, ID_SIZE);
    } else {
        offer = links[root_port].heard;
        put(offer.cost, 4, get(offer.cost, 4) + LINK_COST);
    }
    memcpy(offer.sender, own_id, ID_SIZE);
    put(offer.port_id, 2, 0x8000 | (port + 1));
    return offer;
}

/* Say whether this switch has the best offer on a port's link. */
static bool is_designated(int port)
{
    return port != root_port
        && (!links[port].has_heard || is_better(own_offer(port), links[port].heard));
}

/* Say whether a port has been unblocked for at least this many forward delays. */
static bool has_waited(int port, int delays)
{
    if (!config.spanning_tree)
        return true;
    return links[port].is_unblocked
        && now - links[port].unblocked_at >= delays * config.forward_delay;
}

/* Choose the root port, and block each other port that is not designated. */
static void choose_roles(void)
{
    root_port = NO_PORT;
    for (int port = 0; port < port_count; port++) {
        const struct link *link = &links[port];
        if (link->has_heard && memcmp(link->heard.root, own_id, ID_SIZE) < 0
            && (root_port == NO_PORT || is_better(link->heard, links[root_port].heard)))
            root_port = port;
    }
    for (int port = 0; port < port_count; port++) {
        if (!links[port].is_unblocked)
            links[port].unblocked_at = now;
        links[port].is_unblocked = port == root_port || is_designated(port);
    }
}

/* Send a BPDU on each designated port. */
static void send_bpdus(void)
{
    struct bpdu bpdu = {.llc = {0x42, 0x42, 0x03}};
    memcpy(bpdu.destination, BPDU_MAC, MAC_SIZE);
    put(bpdu.length, 2, sizeof bpdu - HEADER_SIZE);
    if (root_port != NO_PORT)
        put(bpdu.age, 2, (now - links[root_port].born) * TICKS_PER_SECOND + 1);
    put(bpdu.max_age, 2, config.max_age * TICKS_PER_SECOND);
    put(bpdu.hello, 2, config.hello * TICKS_PER_SECOND);
    put(bpdu.forward_delay, 2, config.forward_delay * TICKS_PER_SECOND);
    for (int port = 0; port < port_count; port++) {
        if (!is_designated(port))
            continue;
        memcpy(bpdu.source, ports[port].mac, MAC_SIZE);
        bpdu.offer = own_offer(port);
        net_send(port, &bpdu, sizeof bpdu);
    }
}

/* Keep a BPDU if it is the best on its link, and pass on news from the root. */
static void handle_bpdu(int port, const uint8_t *frame, size_t length)
{
    struct bpdu bpdu;
    struct link *link = &links[port];
    if (length < sizeof bpdu)
        return;
    memcpy(&bpdu, frame, sizeof bpdu);
    struct offer best = is_designated(port) ? own_offer(port) : link->heard;
    if (bpdu.type != 0 || is_better(best, bpdu.offer))
        return;
    link->has_heard = true;
    link->heard = bpdu.offer;
    link->born = now - get(bpdu.age, 2) / TICKS_PER_SECOND;
    choose_roles();
    if (port == root_port)
        send_bpdus();
}

/* Return the entry of a MAC, or NULL if the MAC is unknown. */
static struct entry *find(int vlan, const uint8_t *mac)
{
    for (struct entry *entry = table; entry < table + TABLE_SIZE; entry++)
        if (entry->expires > now && entry->vlan == vlan && !memcmp(entry->mac, mac, MAC_SIZE))
            return entry;
    return NULL;
}

/* Remember the port of a MAC. A full table learns no new MAC. */
static void learn(int vlan, const uint8_t *mac, int port)
{
    struct entry *entry = find(vlan, mac);
    for (int index = 0; !entry && index < TABLE_SIZE; index++)
        if (table[index].expires <= now)
            entry = &table[index];
    if (!entry)
        return;
    *entry = (struct entry){.vlan = vlan, .port = port, .expires = now + config.ageing};
    memcpy(entry->mac, mac, MAC_SIZE);
}

/* Send a frame that has no tag, and add the tag if the port is a trunk. */
static void send_frame(int port, int vlan, const uint8_t *frame, size_t length)
{
    if (!ports[port].is_trunk) {
        net_send(port, frame, length);
        return;
    }
    uint8_t tagged[MAX_FRAME + TAG_SIZE];
    memcpy(tagged, frame, MACS_SIZE);
    put(tagged + MACS_SIZE, 2, TAG_TYPE);
    put(tagged + MACS_SIZE + 2, 2, vlan);
    memcpy(tagged + MACS_SIZE + TAG_SIZE, frame + MACS_SIZE, length - MACS_SIZE);
    net_send(port, tagged, length + TAG_SIZE);
}

/* Handle one Ethernet frame, which arrived on the port that has this index. */
static void handle_frame(int port, uint8_t *frame, size_t length)
{
    if (memcmp(frame, BPDU_MAC, MAC_SIZE) == 0) {
        if (config.spanning_tree)
            handle_bpdu(port, frame, length);
        return;
    }
    bool is_tagged = get(frame + MACS_SIZE, 2) == TAG_TYPE;
    if (is_tagged != ports[port].is_trunk || (is_tagged && length < HEADER_SIZE + TAG_SIZE))
        return;
    int vlan = ports[port].vlan;
    if (is_tagged) {
        vlan = get(frame + MACS_SIZE + 2, 2) % VLAN_COUNT;
        length -= TAG_SIZE;
        memmove(frame + MACS_SIZE, frame + MACS_SIZE + TAG_SIZE, length - MACS_SIZE);
    }
    if (!ports[port].carries[vlan])
        return;
    if (has_waited(port, 1))
        learn(vlan, frame + MAC_SIZE, port);
    if (!has_waited(port, 2))
        return;
    const struct entry *known = find(vlan, frame);
    for (int out = 0; out < port_count; out++)
        if (out != port && ports[out].carries[vlan] && has_waited(out, 2)
            && (!known || known->port == out))
            send_frame(out, vlan, frame, length);
}

/* Forget old BPDUs, and send the hello if this switch is the root. */
static void handle_timers(void)
{
    if (!config.spanning_tree)
        return;
    for (int port = 0; port < port_count; port++)
        if (now - links[port].born >= config.max_age)
            links[port].has_heard = false;
    choose_roles();
    if (root_port == NO_PORT && now >= next_hello) {
        next_hello = now + config.hello;
        send_bpdus();
    }
}

int main(int argc, char **argv)
{
    net_init(argc, argv);
    put(own_id, 2, config.priority);
    memcpy(own_id + 2, ports[0].mac, MAC_SIZE);
    for (;;) {
        uint8_t frame[MAX_FRAME];
        size_t length;
        int port = net_receive(frame, &length, TIMER_MS);
        now = net_now();
        if (port >= 0)
            handle_frame(port, frame, length);
        handle_timers();
    }
}
