-- A Wireshark dissector for NRP. Copy it into the personal Lua plugins folder, or:
--   wireshark -X lua_script:"$(lab capture --dissector)" FILE

local nrp = Proto("nrp", "NRP routing protocol")
local fields = {
    num = ProtoField.uint8("nrp.num", "Records"),
    flag = ProtoField.uint8("nrp.flag", "Flag", base.DEC, { [0] = "OLD", [1] = "NEW" }),
    mac = ProtoField.ether("nrp.mac", "Sender"),
    prefix = ProtoField.ipv4("nrp.prefix", "Prefix"),
    slash = ProtoField.uint16("nrp.slash", "Prefix length"),
    dist = ProtoField.uint16("nrp.dist", "Distance"),
}
nrp.fields = fields

local short = ProtoExpert.new("nrp.short", "The frame is shorter than its header says",
    expert.group.MALFORMED, expert.severity.ERROR)
nrp.experts = { short }

function nrp.dissector(bytes, info, root)
    info.cols.protocol = "NRP"
    local tree = root:add(nrp, bytes())
    if bytes:len() < 8 then
        tree:add_proto_expert_info(short)
        return
    end
    local count, new = bytes(0, 1):uint(), bytes(1, 1):uint() == 1
    tree:add(fields.num, bytes(0, 1))
    tree:add(fields.flag, bytes(1, 1))
    tree:add(fields.mac, bytes(2, 6))
    info.cols.info = (count == 0 and not new) and "Keep-alive"
        or string.format("%s, %d record%s", new and "NEW" or "OLD", count, count == 1 and "" or "s")

    for at = 8, 8 * count, 8 do
        if at + 8 > bytes:len() then
            tree:add_proto_expert_info(short)
            return
        end
        local prefix, slash, dist = bytes(at, 4), bytes(at + 4, 2), bytes(at + 6, 2)
        local record = tree:add(bytes(at, 8), string.format("%s/%d, %s", tostring(prefix:ipv4()),
            slash:uint(), dist:uint() >= 255 and "unreachable" or "distance " .. dist:uint()))
        record:add(fields.prefix, prefix)
        record:add(fields.slash, slash)
        record:add(fields.dist, dist)
    end
end

DissectorTable.get("ethertype"):add(0x1106, nrp)
