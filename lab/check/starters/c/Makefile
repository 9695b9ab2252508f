CFLAGS = -Wall -Wextra -O2 -g

router: $(wildcard *.c) $(wildcard *.h)
	$(CC) $(CFLAGS) -o $@ $(wildcard *.c)

# To find a crash: lab check --sanitize, or make clean debug
debug: CFLAGS += -O0 -fsanitize=address
debug: router

clean:
	rm -f router

.PHONY: debug clean
