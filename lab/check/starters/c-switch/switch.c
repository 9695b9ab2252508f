/* This is your switch. Check it with: make && lab check switch --switch ./switch
 *
 * Write your code in handle_frame() and handle_timers(). This is a good order for the work:
 *
 *   1. Flood every frame.
 *   2. Learn where each MAC is, and forget it after config.ageing seconds.
 *   3. Keep the VLANs apart, and add and remove the tags on trunks.
 *   4. If config.spanning_tree is true, run the spanning tree.
 *
 * `lab check switch --list` describes every check.
 */
#include <stdio.h>

#include "net.h"

#define TIMER_MS 100

/* Handle one Ethernet frame, which arrived on the port that has this index. */
static void handle_frame(int port, uint8_t *frame, size_t length)
{
    printf("%s: %zu bytes of type 0x%02x%02x, not handled yet\n", ports[port].name, length,
           frame[12], frame[13]);
}

/* Do what depends on time. This is called at least every TIMER_MS milliseconds. */
static void handle_timers(void)
{
}

int main(int argc, char **argv)
{
    net_init(argc, argv);
    for (;;) {
        uint8_t frame[MAX_FRAME];
        size_t length;
        int port = net_receive(frame, &length, TIMER_MS);
        if (port >= 0)
            handle_frame(port, frame, length);
        handle_timers();
    }
}
