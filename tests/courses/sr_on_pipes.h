/* The tests include this file before sr.c. It makes the router speak VNS on standard input and
 * output, and gives it a virtual clock.
 *
 * In place of poll(), the router writes eight zero bytes to say that it is idle. It then reads
 * three numbers: the time in seconds and nanoseconds, and whether a VNS message follows.
 */
#include <arpa/inet.h>
#include <poll.h>
#include <time.h>
#include <unistd.h>

static struct timespec virtual_time;

static int poll_on_pipes(void)
{
    long long answer[3];
    if (write(1, (char[8]){0}, 8) < 0 || read(0, answer, sizeof answer) != sizeof answer)
        _exit(0);
    virtual_time = (struct timespec){answer[0], answer[1]};
    return answer[2];
}

#define poll(...) poll_on_pipes()
#define clock_gettime(clock, into) (*(into) = virtual_time)
#define socket(...) 0
#define connect(...) 0
#define write(descriptor, ...) write(1, __VA_ARGS__)
