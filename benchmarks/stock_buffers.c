/* Preloaded, it gives a program the socket buffers that a stock kernel would: 212992 is the
 * default of net.core.rmem_max and wmem_max, which cannot be set for one namespace. */
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int setsockopt(int sock, int level, int name, const void *value, socklen_t size)
{
    static const int stock = 212992;
    if (level == SOL_SOCKET && (name == SO_RCVBUF || name == SO_SNDBUF) && *(int *)value > stock)
        value = &stock;
    return syscall(SYS_setsockopt, sock, level, name, value, size);
}
