// This is a correct solution to the assignment `cs640`, with ARP, ICMP and its own VNS client.
//
// The tests put mistakes into it by replacing pieces of its text (see solutions.py). So a change
// here may need the same change there.
package edu.wisc.cs.sdn.vnet;

import java.io.*;
import java.net.*;
import java.nio.ByteBuffer;
import java.nio.file.*;
import java.util.*;

public class Main {
    // These are the offsets of the headers in a frame.
    static final int IP = 14, ICMP = 34;
    // These are the types of VNS messages, and the keys of the entries in VNS_HARDWARE_INFO.
    static final int VNS_OPEN = 1, VNS_PACKET = 4, VNS_HARDWARE_INFO = 16;
    static final int KEY_INTERFACE = 1, KEY_MAC = 2, KEY_IP = 4;
    static final byte[] BROADCAST = {-1, -1, -1, -1, -1, -1};

    static class Port { byte[] name, mac; int ip; }
    static class Route { int prefix, gateway, mask; Port port; }
    static class Request { Port out; int sent; long last; List<byte[]> frames = new ArrayList<>(); }

    static final Map<String, Port> ports = new HashMap<>();
    static final List<Route> routes = new ArrayList<>();
    static final Map<Integer, byte[]> macs = new HashMap<>();
    static final Map<Integer, Request> requests = new HashMap<>();
    static OutputStream server;

    static int get32(byte[] data, int at) { return ByteBuffer.wrap(data).getInt(at); }
    static int get16(byte[] data, int at) { return ByteBuffer.wrap(data).getShort(at) & 0xffff; }
    static int address(String text) throws IOException { return get32(InetAddress.getByName(text).getAddress(), 0); }

    static int checksum(byte[] data, int from, int to) {
        int sum = 0;
        for (int at = from; at < to; at++) sum += (data[at] & 255) << (at % 2 == 0 ? 8 : 0);
        while (sum > 0xffff) sum = (sum >> 16) + (sum & 0xffff);
        return sum ^ 0xffff;
    }

    static void setChecksum(byte[] data, int from, int to, int at) {
        ByteBuffer.wrap(data).putShort(at, (short) 0);
        ByteBuffer.wrap(data).putShort(at, (short) checksum(data, from, to));
    }

    static void sendMessage(int type, byte[] first, byte[] second) throws IOException {
        int size = 8 + first.length + second.length;
        server.write(ByteBuffer.allocate(size).putInt(size).putInt(type).put(first).put(second).array());
    }

    static void transmit(Port out, byte[] mac, byte[] frame) throws IOException {
        ByteBuffer.wrap(frame).put(mac).put(out.mac);
        sendMessage(VNS_PACKET, out.name, frame);
    }

    static Route lookup(int ip) {
        Route best = null;
        for (Route route : routes)
            if ((ip & route.mask) == route.prefix
                    && (best == null || Integer.bitCount(route.mask) > Integer.bitCount(best.mask)))
                best = route;
        return best;
    }

    static void sendArp(Port out, int operation, byte[] mac, int ip) throws IOException {
        ByteBuffer frame = ByteBuffer.allocate(42).put(new byte[12]).putInt(0x08060001).putInt(0x08000604);
        frame.putShort((short) operation).put(out.mac).putInt(out.ip);
        transmit(out, mac, frame.put(operation == 2 ? mac : new byte[6]).putInt(ip).array());
    }

    static void route(Route route, byte[] frame) throws IOException {
        int hop = route.gateway == 0 ? get32(frame, IP + 16) : route.gateway;
        if (macs.containsKey(hop)) {
            transmit(route.port, macs.get(hop), frame);
            return;
        }
        Request request = requests.computeIfAbsent(hop, unused -> new Request());
        request.out = route.port;
        request.frames.add(frame);
        sweep();
    }

    // Repeat each ARP request once a second, and give up after three attempts.
    static synchronized void sweep() throws IOException {
        for (int hop : new ArrayList<>(requests.keySet())) {
            Request request = requests.get(hop);
            if (request == null || System.currentTimeMillis() < request.last + 1000) continue;
            request.last = System.currentTimeMillis();
            if (request.sent++ < 3) sendArp(request.out, 1, BROADCAST, hop);
            else for (byte[] frame : requests.remove(hop).frames) sendError(frame, 3, 1);
        }
    }

    static void sendIcmp(byte[] frame, int from, int to) throws IOException {
        Route back = lookup(to);
        if (back == null) return;
        ByteBuffer header = ByteBuffer.wrap(frame, 12, 22).putInt(0x08004500).putShort((short) (frame.length - IP));
        header.putInt(0).putInt(0x40010000).putInt(from == 0 ? back.port.ip : from).putInt(to);
        setChecksum(frame, IP, ICMP, IP + 10);
        setChecksum(frame, ICMP, frame.length, ICMP + 2);
        route(back, frame);
    }

    static void sendError(byte[] cause, int type, int code) throws IOException {
        byte[] frame = new byte[ICMP + 8 + 28];
        frame[ICMP] = (byte) type;
        frame[ICMP + 1] = (byte) code;
        System.arraycopy(cause, IP, frame, ICMP + 8, Math.min(28, cause.length - IP));
        sendIcmp(frame, 0, get32(cause, IP + 12));
    }

    static void handleArp(Port in, byte[] frame) throws IOException {
        byte[] mac = Arrays.copyOfRange(frame, 22, 28);
        int sender = get32(frame, 28);
        if (get32(frame, 38) != in.ip) return;
        if (frame[21] == 1) {
            sendArp(in, 2, mac, sender);
            return;
        }
        macs.put(sender, mac);
        Request request = requests.remove(sender);
        if (request != null) for (byte[] waiting : request.frames) transmit(request.out, mac, waiting);
    }

    // Handle a packet that is addressed to the router itself.
    static void deliver(byte[] frame) throws IOException {
        int protocol = frame[IP + 9];
        if (protocol == 6 || protocol == 17) sendError(frame, 3, 3);
        if (protocol == 1 && frame[ICMP] == 8) {
            frame[ICMP] = 0;
            sendIcmp(frame, get32(frame, IP + 16), get32(frame, IP + 12));
        }
    }

    static void handleIp(byte[] frame) throws IOException {
        if (checksum(frame, IP, ICMP) != 0) return;
        int to = get32(frame, IP + 16), ttl = frame[IP + 8] & 255;
        Route route = lookup(to);
        if (ports.values().stream().anyMatch(port -> port.ip == to)) deliver(frame);
        else if (ttl <= 1) sendError(frame, 11, 0);
        else if (route == null) sendError(frame, 3, 0);
        else {
            frame[IP + 8]--;
            setChecksum(frame, IP, ICMP, IP + 10);
            route(route, frame);
        }
    }

    static synchronized void handle(byte[] body) throws IOException {
        byte[] frame = Arrays.copyOfRange(body, 16, body.length);
        if (frame.length >= 42 && get16(frame, 12) == 0x806) handleArp(ports.get(new String(body, 0, 16).trim()), frame);
        if (frame.length >= ICMP && get16(frame, 12) == 0x800) handleIp(frame);
    }

    static List<String[]> rows(String path) throws IOException {
        List<String[]> rows = new ArrayList<>();
        if (path != null) for (String line : Files.readAllLines(Paths.get(path))) rows.add(line.split(" "));
        return rows;
    }

    // Read the interfaces from the server's message, and then the route file and the ARP table.
    static void configure(byte[] hardware, Map<String, String> options) throws IOException {
        Port port = null;
        for (int at = 0; at < hardware.length; at += 36) {
            int key = get32(hardware, at);
            if (key == KEY_INTERFACE) {
                ports.put(new String(hardware, at + 4, 32).trim(), port = new Port());
                port.name = Arrays.copyOfRange(hardware, at + 4, at + 20);
            }
            if (key == KEY_MAC) port.mac = Arrays.copyOfRange(hardware, at + 4, at + 10);
            if (key == KEY_IP) port.ip = get32(hardware, at + 4);
        }
        for (String[] row : rows(options.get("-r"))) {
            Route route = new Route();
            route.prefix = address(row[0]);
            route.gateway = address(row[1]);
            route.mask = address(row[2]);
            route.port = ports.get(row[3]);
            // The course's starter code rejects such a route too.
            if (route.prefix == 0 || !row[3].matches("[a-zA-Z0-9]+")) System.exit(1);
            routes.add(route);
        }
        for (String[] row : rows(options.get("-a"))) {
            byte[] mac = ByteBuffer.allocate(8).putLong(Long.parseLong(row[1].replace(":", ""), 16)).array();
            macs.put(address(row[0]), Arrays.copyOfRange(mac, 2, 8));
        }
    }

    public static void main(String[] arguments) throws Exception {
        Map<String, String> options = new HashMap<>();
        for (int n = 0; n < arguments.length; n += 2) options.put(arguments[n], arguments[n + 1]);
        if (!options.get("-v").startsWith("r")) System.exit(1);
        Socket socket = new Socket(options.get("-s"), Short.parseShort(options.get("-p")));
        DataInputStream in = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
        server = socket.getOutputStream();
        sendMessage(VNS_OPEN, Arrays.copyOf(options.get("-v").getBytes(), 32), new byte[0]);
        new Timer(true).schedule(new TimerTask() {
            public void run() {
                try { sweep(); } catch (IOException error) { System.exit(1); }
            }
        }, 100, 100);
        while (true) {
            byte[] body = new byte[in.readInt() - 8];
            int type = in.readInt();
            in.readFully(body);
            if (type == VNS_HARDWARE_INFO) configure(body, options);
            if (type == VNS_PACKET) handle(body);
        }
    }
}
