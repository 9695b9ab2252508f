CFLAGS = -Wall -Wextra -O2 -g

switch: $(wildcard *.c) $(wildcard *.h)
	$(CC) $(CFLAGS) -o $@ $(wildcard *.c)

# To find the cause of a crash, add --sanitize to `lab check`, or build with `make clean debug`.
debug: CFLAGS += -O0 -fsanitize=address
debug: switch

clean:
	rm -f switch

.PHONY: debug clean
