// This is a correct solution to the switch of CS640. It has only what is needed to speak VNS.
package edu.wisc.cs.sdn.vnet;

import java.io.*;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.util.*;

public class Main {
    static final int OPEN = 1, PACKET = 4, HARDWARE_INFO = 16, NAME_SIZE = 16, ENTRY_SIZE = 36;
    static final List<ByteBuffer> ports = new ArrayList<>();
    static final Map<ByteBuffer, ByteBuffer> portOf = new HashMap<>();
    static final Map<ByteBuffer, Long> seenAt = new HashMap<>();
    static OutputStream server;

    static void send(int type, byte[] body) throws IOException {
        int size = 8 + body.length;
        server.write(ByteBuffer.allocate(size).putInt(size).putInt(type).put(body).array());
    }

    static ByteBuffer part(byte[] body, int start, int size) {
        return ByteBuffer.wrap(Arrays.copyOfRange(body, start, start + size));
    }

    static void relay(byte[] body) throws IOException {
        ByteBuffer in = part(body, 0, NAME_SIZE);
        ByteBuffer destination = part(body, NAME_SIZE, 6), source = part(body, NAME_SIZE + 6, 6);
        long now = System.currentTimeMillis();
        portOf.put(source, in);
        seenAt.put(source, now);
        boolean isKnown = now - seenAt.getOrDefault(destination, 0L) < 15_000;
        for (ByteBuffer out : isKnown ? List.of(portOf.get(destination)) : ports) {
            System.arraycopy(out.array(), 0, body, 0, NAME_SIZE);
            if (!out.equals(in)) send(PACKET, body);
        }
    }

    public static void main(String[] arguments) throws Exception {
        Map<String, String> options = new HashMap<>();
        for (int n = 0; n < arguments.length; n += 2) options.put(arguments[n], arguments[n + 1]);
        // The course's starter decides by the name whether it is a switch.
        if (!options.get("-v").startsWith("s") || options.containsKey("-r")) System.exit(1);
        Socket socket = new Socket(options.get("-s"), Short.parseShort(options.get("-p")));
        DataInputStream in = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
        server = socket.getOutputStream();
        send(OPEN, Arrays.copyOf(options.get("-v").getBytes(), 32));
        while (true) {
            byte[] body = new byte[in.readInt() - 8];
            int type = in.readInt();
            in.readFully(body);
            for (int at = 0; type == HARDWARE_INFO && at < body.length; at += ENTRY_SIZE)
                ports.add(part(body, at + 4, NAME_SIZE));
            if (type == PACKET) relay(body);
        }
    }
}
