-- Shows Volur's congestion tags, congestion feedback, queries and rewritten ports. docs/balancing.md has the formats.
-- Run `wireshark -X lua_script:volur.lua`, or copy this into Wireshark's personal Lua plugins folder.

-- The first byte of a source MAC address that holds a tag or feedback.
local TAG_MARK = 0x76
local FEEDBACK_MARK = 0x7a

local QUERY_PORT = 7404
local QUERY_LEN = 4
local FEEDBACK_LEN = 6
-- In a tag, a path number of this or more means a detour.
local MAX_PATHS = 64
-- In an answer, the metric of a path that is not routed.
local NOT_ROUTED = 255

-- Offsets in a TCP header, and its length without options.
local SOURCE_PORT_OFFSET = 0
local DEST_PORT_OFFSET = 2
local RESERVED_BITS_OFFSET = 12
local URGENT_POINTER_OFFSET = 18
local TCP_LEN = 20

-- What a balanced packet says in TCP's reserved bits.
local SOURCE_REWRITTEN = 0x02
local DEST_REWRITTEN = 0x04
local SENDER_STALLED = 0x08

local volur = Proto("volur", "Volur balancing")
local queries = Proto("volurq", "Volur query")

-- Users' display filters and scripts depend on the quoted field names, so those never change.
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
	subscribes = ProtoField.bool("volur.query.subscribes", "Asks for feedback", 8, nil, 0x01),
	query_rack = ProtoField.uint16("volur.query.rack", "Rack"),
	answer_metric = ProtoField.uint8("volur.answer.metric", "Metric"),

	real_port = ProtoField.uint16("volur.port", "Client's real port"),
	rewritten_port = ProtoField.uint16("volur.stand_in", "Rewritten port"),
	stalled = ProtoField.bool("volur.stalled", "Sender has stalled", 8, nil, SENDER_STALLED),
}
volur.fields = fields

local ethernet_source = Field.new("eth.src")
local tcp_source_port = Field.new("tcp.srcport")

-- This uses arithmetic, because Lua's versions differ in their bitwise operators.
local function has_bit(value, bit)
	return math.floor(value / bit) % 2 == 1
end

local function add_tag(tree, bytes)
	local tag = tree:add(volur, bytes, "Volur congestion tag")
	-- After the mark, each field takes one byte.
	for offset, field in ipairs({ fields.bits, fields.path, fields.metric, fields.fed_path, fields.fed_metric }) do
		tag:add(field, bytes(offset, 1))
	end
	if bytes(2, 1):uint() >= MAX_PATHS then
		tag:append_text(", on a detour")
	end
end

local function add_feedback(tree, bytes)
	local feedback = tree:add(volur, bytes, "Volur congestion feedback")
	-- These three fields share three bytes, and each has a mask.
	for _, field in ipairs({ fields.rack, fields.best, fields.other }) do
		feedback:add(field, bytes(1, 3))
	end
	feedback:add(fields.ties, bytes(4, 2))
end

local function add_rewritten_port(tree, header)
	local reserved_bits = header(RESERVED_BITS_OFFSET, 1)
	local is_source = has_bit(reserved_bits:uint(), SOURCE_REWRITTEN)
	local is_dest = has_bit(reserved_bits:uint(), DEST_REWRITTEN)
	if not is_source and not is_dest then
		return
	end

	local item = tree:add(volur, header, "Volur rewritten port")
	item:add(fields.real_port, header(URGENT_POINTER_OFFSET, 2))
	item:add(fields.rewritten_port, header(is_source and SOURCE_PORT_OFFSET or DEST_PORT_OFFSET, 2))
	item:add(fields.stalled, reserved_bits)
end

-- Runs on every frame, after Wireshark's own dissectors.
function volur.dissector(frame, _, tree)
	local source = ethernet_source()
	local mark = source and source.range(0, 1):uint()
	if mark == TAG_MARK then
		add_tag(tree, source.range)
	elseif mark == FEEDBACK_MARK then
		add_feedback(tree, source.range)
	end

	-- The source port is the first field of the TCP header, so its offset is the header's.
	local port = tcp_source_port()
	if port and frame:len() >= port.offset + TCP_LEN then
		add_rewritten_port(tree, frame(port.offset, TCP_LEN))
	end
end

local function dissect_query(payload, packet, tree)
	local rack = payload(2, 2)
	local query = tree:add(queries, payload())
	query:add(fields.version, payload(0, 1))
	query:add(fields.subscribes, payload(1, 1))
	query:add(fields.query_rack, rack)
	packet.cols.info = "Which path to rack " .. rack:uint() .. "?"
end

-- An answer is feedback, and then a metric for each path.
local function dissect_answer(payload, packet, tree)
	local answer = tree:add(queries, payload(), "Volur answer")
	add_feedback(answer, payload(0, FEEDBACK_LEN))
	for offset = FEEDBACK_LEN, payload:len() - 1 do
		local path = offset - FEEDBACK_LEN
		local metric = payload(offset, 1)
		local item = answer:add(fields.answer_metric, metric)
		item:append_text(" on path " .. path)
		if metric:uint() == NOT_ROUTED then
			item:append_text(", or it is not routed")
		end
	end

	local rack = payload(1, 2):bitfield(0, 12)
	local best = payload(2, 2):bitfield(4, 6)
	packet.cols.info = "To rack " .. rack .. " take path " .. best
end

function queries.dissector(payload, packet, tree)
	if payload:len() < QUERY_LEN then
		return 0
	end
	packet.cols.protocol = "VOLUR"
	if payload(0, 1):uint() == FEEDBACK_MARK and payload:len() >= FEEDBACK_LEN then
		dissect_answer(payload, packet, tree)
	else
		dissect_query(payload, packet, tree)
	end
	return payload:len()
end

register_postdissector(volur)
DissectorTable.get("udp.port"):add(QUERY_PORT, queries)
