/* The headers as they lie in a frame. Fields of 16 and 32 bits are in network byte order. */
#ifndef HEADERS_H
#define HEADERS_H

#include <stdint.h>

#define PACKED __attribute__((packed))

enum { TYPE_IPV4 = 0x0800, TYPE_ARP = 0x0806, TYPE_NRP = 0x1106 };

struct PACKED ethernet {
    uint8_t destination[6], source[6];
    uint16_t type;
};

struct PACKED arp { /* RFC 826 */
    uint16_t hardware, protocol;
    uint8_t hardware_size, protocol_size;
    uint16_t operation;
    uint8_t sender_mac[6];
    uint32_t sender_ip;
    uint8_t target_mac[6];
    uint32_t target_ip;
};

struct PACKED ipv4 { /* RFC 791 */
    uint8_t version_and_ihl, tos;
    uint16_t total_length, id, flags_and_offset;
    uint8_t ttl, protocol;
    uint16_t checksum;
    uint32_t source, destination;
};

struct PACKED icmp { /* RFC 792 */
    uint8_t type, code;
    uint16_t checksum, id, sequence;
};

#endif
