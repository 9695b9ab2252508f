/* These structs have the layout of the headers in a frame, so you can point one into a frame.
 *
 * Fields of 16 and 32 bits are in network byte order. Read them with ntohs() or ntohl(), and write
 * them with htons() or htonl().
 */
#ifndef HEADERS_H
#define HEADERS_H

#include <stdint.h>

/* This stops the compiler from putting padding between the fields of a struct. */
#define PACKED __attribute__((packed))

/* These are the EtherTypes, in host byte order. Compare them with ntohs(ethernet->type). */
enum { TYPE_IPV4 = 0x0800, TYPE_ARP = 0x0806, TYPE_NRP = 0x1106 };

/* Every frame starts with the Ethernet header. */
struct PACKED ethernet {
    uint8_t destination[6], source[6];
    uint16_t type;
};

/* An ARP packet follows the Ethernet header (RFC 826). */
struct PACKED arp {
    uint16_t hardware, protocol;
    uint8_t hardware_size, protocol_size;
    uint16_t operation;
    uint8_t sender_mac[6];
    uint32_t sender_ip;
    uint8_t target_mac[6];
    uint32_t target_ip;
};

/* The IPv4 header follows the Ethernet header (RFC 791). It may have options after these fields. */
struct PACKED ipv4 {
    uint8_t version_and_ihl, tos;
    uint16_t total_length, id, flags_and_offset;
    uint8_t ttl, protocol;
    uint16_t checksum;
    uint32_t source, destination;
};

/* The ICMP header follows the IPv4 header (RFC 792). Only an echo has `id` and `sequence`. */
struct PACKED icmp {
    uint8_t type, code;
    uint16_t checksum, id, sequence;
};

#endif
