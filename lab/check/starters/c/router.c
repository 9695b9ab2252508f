/* Your router. Build and check it with: make && lab check pcom --router ./router
 *
 * A good order of work: answer ARP requests, forward packets, ask for MACs with ARP,
 * answer ping, send ICMP errors. `lab check pcom --list` names every check.
 */
#include <arpa/inet.h>
#include <stdio.h>

#include "headers.h"
#include "net.h"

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
