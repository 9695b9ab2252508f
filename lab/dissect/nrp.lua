-- This is a Wireshark dissector for NRP. Copy it into your personal Lua plugins folder, or run:
--   wireshark -X lua_script:"$(lab capture --dissector)" FILE

local ETHERTYPE = 0x1106
local HEADER_SIZE = 8
local RECORD_SIZE = 8
local FLAG_NEW = 1
local UNREACHABLE = 255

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

local too_short = ProtoExpert.new("nrp.short", "The frame is shorter than its header says",
    expert.group.MALFORMED, expert.severity.ERROR)
nrp.experts = { too_short }

-- Return the text for Wireshark's Info column.
local function summarize(count, is_new)
    if count == 0 and not is_new then
        return "Keep-alive"
    end
    local flag = is_new and "NEW" or "OLD"
    local noun = count == 1 and "record" or "records"
    return string.format("%s, %d %s", flag, count, noun)
end

local function add_record(tree, bytes, offset)
    local prefix, slash, dist = bytes(offset, 4), bytes(offset + 4, 2), bytes(offset + 6, 2)
    local distance = dist:uint() >= UNREACHABLE and "unreachable" or "distance " .. dist:uint()
    local title = string.format("%s/%d, %s", tostring(prefix:ipv4()), slash:uint(), distance)
    local record = tree:add(bytes(offset, RECORD_SIZE), title)
    record:add(fields.prefix, prefix)
    record:add(fields.slash, slash)
    record:add(fields.dist, dist)
end

function nrp.dissector(bytes, info, root)
    info.cols.protocol = "NRP"
    local tree = root:add(nrp, bytes())
    if bytes:len() < HEADER_SIZE then
        tree:add_proto_expert_info(too_short)
        return
    end
    local num, flag, mac = bytes(0, 1), bytes(1, 1), bytes(2, 6)
    tree:add(fields.num, num)
    tree:add(fields.flag, flag)
    tree:add(fields.mac, mac)
    info.cols.info = summarize(num:uint(), flag:uint() == FLAG_NEW)

    for index = 0, num:uint() - 1 do
        local offset = HEADER_SIZE + index * RECORD_SIZE
        if offset + RECORD_SIZE > bytes:len() then
            tree:add_proto_expert_info(too_short)
            return
        end
        add_record(tree, bytes, offset)
    end
end

DissectorTable.get("ethertype"):add(ETHERTYPE, nrp)
