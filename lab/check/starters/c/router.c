/* This is your router. Build and check it with: make && lab check pcom --router ./router
 *
 * Write your code in handle_frame(). This is a good order for the work:
 *
 *   1. Answer ARP requests.
 *   2. Forward packets.
 *   3. Send ARP requests to find the MACs of next hops.
 *   4. Answer ping.
 *   5. Send ICMP errors.
 *
 * `lab check pcom --list` describes every check.
 */
#include <arpa/inet.h>
#include <stdio.h>

#include "headers.h"
#include "net.h"

/* This is called for every frame that arrives. `interface` is an index into `interfaces`. */
static void handle_frame(int interface, uint8_t *frame, size_t length)
{
    const struct ethernet *ethernet = (const void *)frame;
    printf("%s: %zu bytes of type 0x%04x, not handled yet\n", interfaces[interface].name, length,
           ntohs(ethernet->type));
}

int main(int argc, char **argv)
{
    net_init(argc, argv);
    for (;;) {
        uint8_t frame[MAX_FRAME];
        size_t length;
        int interface = net_receive(frame, &length, -1);
        if (interface >= 0)
            handle_frame(interface, frame, length);
    }
}
