-- Shows Volur's tags, hints, queries and stand-in ports. docs/balancing.md has the formats.
-- Run `wireshark -X lua_script:volur.lua`, or copy this into Wireshark's personal Lua plugins folder.

local TAG_MARK, HINT_MARK, QUERY_PORT, MOST_PATHS, NOT_ROUTED = 0x76, 0x7a, 7404, 64, 255
local SOURCE_STANDS_IN, DEST_STANDS_IN, STALLED = 0x02, 0x04, 0x08

local volur = Proto("volur", "Volur balancing")
local queries = Proto("volurq", "Volur query")

local fields = {
	bits = ProtoField.uint8("volur.tag.bits", "Bits in a metric"),
	path = ProtoField.uint8("volur.tag.path", "Path so far"),
	metric = ProtoField.uint8("volur.tag.metric", "Highest metric so far"),
	fed_path = ProtoField.uint8("volur.tag.fed_path", "Path fed back"),
	fed_metric = ProtoField.uint8("volur.tag.fed_metric", "Metric fed back"),

	rack = ProtoField.uint24("volur.hint.rack", "Rack", base.DEC, nil, 0xfff000),
	best = ProtoField.uint24("volur.hint.best", "Best path", base.DEC, nil, 0x000fc0),
	other = ProtoField.uint24("volur.hint.other", "Best path by another uplink", base.DEC, nil, 0x00003f),
	ties = ProtoField.uint16("volur.hint.ties", "Paths as good as the best", base.HEX),

	version = ProtoField.uint8("volur.query.version", "Version"),
	subscribes = ProtoField.bool("volur.query.subscribes", "Asks for hints", 8, nil, 0x01),
	asked = ProtoField.uint16("volur.query.rack", "Rack"),
	answered = ProtoField.uint8("volur.answer.metric", "Metric"),

	port = ProtoField.uint16("volur.port", "Client's real port"),
	stand_in = ProtoField.uint16("volur.stand_in", "Its stand-in"),
	stalled = ProtoField.bool("volur.stalled", "Sender has stalled", 8, nil, STALLED),
}
volur.fields = fields

local ethernet_source, tcp_source_port = Field.new("eth.src"), Field.new("tcp.srcport")

-- Lua's versions differ in their operators for bits.
local function has_bit(value, bit)
	return math.floor(value / bit) % 2 == 1
end

local function add_tag(tree, bytes)
	local tag = tree:add(volur, bytes, "Volur tag")
	for offset, field in ipairs({ fields.bits, fields.path, fields.metric, fields.fed_path, fields.fed_metric }) do
		tag:add(field, bytes(offset, 1))
	end
	if bytes(2, 1):uint() >= MOST_PATHS then
		tag:append_text(", on a detour")
	end
end

local function add_hint(tree, bytes)
	local hint = tree:add(volur, bytes, "Volur hint")
	for _, field in ipairs({ fields.rack, fields.best, fields.other }) do
		hint:add(field, bytes(1, 3))
	end
	hint:add(fields.ties, bytes(4, 2))
end

local function add_stand_in(tree, header)
	local marks = header(12, 1):uint()
	if not has_bit(marks, SOURCE_STANDS_IN) and not has_bit(marks, DEST_STANDS_IN) then
		return
	end
	local item = tree:add(volur, header, "Volur stand-in port")
	item:add(fields.port, header(18, 2))
	item:add(fields.stand_in, header(has_bit(marks, SOURCE_STANDS_IN) and 0 or 2, 2))
	item:add(fields.stalled, header(12, 1))
end

function volur.dissector(frame, _, tree)
	local source, port = ethernet_source(), tcp_source_port()
	local mark = source and source.range(0, 1):uint()
	if mark == TAG_MARK then
		add_tag(tree, source.range)
	elseif mark == HINT_MARK then
		add_hint(tree, source.range)
	end
	if port and frame:len() >= port.offset + 20 then
		add_stand_in(tree, frame(port.offset, 20))
	end
end

function queries.dissector(payload, packet, tree)
	if payload:len() < 4 then
		return 0
	end
	packet.cols.protocol = "VOLUR"
	if payload(0, 1):uint() ~= HINT_MARK or payload:len() < 6 then
		local query = tree:add(queries, payload())
		query:add(fields.version, payload(0, 1))
		query:add(fields.subscribes, payload(1, 1))
		query:add(fields.asked, payload(2, 2))
		packet.cols.info = "Which path to rack " .. payload(2, 2):uint() .. "?"
		return payload:len()
	end
	local answer = tree:add(queries, payload(), "Volur answer")
	add_hint(answer, payload(0, 6))
	for offset = 6, payload:len() - 1 do
		local metric = payload(offset, 1)
		answer:add(fields.answered, metric):append_text(" on path " .. offset - 6 .. (metric:uint() == NOT_ROUTED and ", or it is not routed" or ""))
	end
	packet.cols.info = "To rack " .. payload(1, 2):bitfield(0, 12) .. " take path " .. payload(2, 2):bitfield(4, 6)
	return payload:len()
end

register_postdissector(volur)
DissectorTable.get("udp.port"):add(QUERY_PORT, queries)
