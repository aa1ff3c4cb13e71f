-- Format 1 of the shared store. Each operation is one run of this script, and so is atomic.
--
-- All that is never to be lost is in one hash, so that Redis can evict it only whole,
-- which shows as a new epoch.
local record, overflow, scratch = KEYS[1], KEYS[2], KEYS[3]
local queues = {seen = KEYS[4], serial = KEYS[5]} -- of this origin
local origins = {'operator', 'mail', 'dns', 'incoming'} -- the most trusted first
local rank, shelves, accounts = {}, {}, {}
for i, name in ipairs(origins) do
	rank[name], shelves[name], accounts[name] = i, KEYS[4 + 2 * i], KEYS[5 + 2 * i]
end

local operation, origin, isStranger, settleTime = ARGV[1], ARGV[2], ARGV[3] ~= '', tonumber(ARGV[4])
local maxRecords, maxBytes, shares = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7]) -- a limit of zero is none
local args = {unpack(ARGV, 8)}

local fieldOverhead = 256
local maxContent = 2 ^ 20 -- more than any node writes

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- A server that takes no writes (it is full, or a replica) is missing what others
-- have learnt. This write, which mostly changes nothing, fails there.
redis.call('HSETNX', record, 'changes', 0)

-- After a restart, a failover or a flush, records may be gone.
local run = string.match(redis.call('INFO', 'server'), 'run_id:(%x+)')
local lastRun, epoch, settled, overflowed = unpack(redis.call('HMGET', record, 'run', 'epoch', 'settled', 'overflowed'))
settled = tonumber(settled)
local lostOverflow = overflowed and redis.call('EXISTS', overflow) == 0
if lastRun ~= run or not epoch or not settled or lostOverflow then
	epoch, settled = string.format('%d %s %s', now, time[2], run), now + settleTime
	redis.call('HSET', record, 'run', run, 'epoch', epoch, 'settled', settled)
	if lostOverflow then
		redis.call('HDEL', record, 'overflowed')
	end
end

local function number(key, field)
	return tonumber(redis.call('HGET', key, field)) or 0
end

local function addTo(key, field, change)
	if redis.call('HINCRBY', key, field, change) <= 0 then
		redis.call('HDEL', key, field)
	end
end

-- Content is a cache: a shelf for each origin, with its size in the field "bytes". The
-- origin's accounts have the size and site of each name, and the total of each site.

local function dropFrom(of, name)
	local size = redis.call('HSTRLEN', shelves[of], name)
	if redis.call('HDEL', shelves[of], name) == 1 then
		redis.call('HINCRBY', shelves[of], 'bytes', -size - fieldOverhead)
	end
	local charged, site = string.match(redis.call('HGET', accounts[of], name) or '', '^(%d+) (.*)$')
	if site then
		redis.call('HDEL', accounts[of], name)
		addTo(accounts[of], 'bytes ' .. site, -charged)
	end
end

local function drop(name)
	for _, of in ipairs(origins) do
		dropFrom(of, name)
	end
end

local function fitsShelf(size)
	return maxBytes == 0 or number(shelves[origin], 'bytes') + size + fieldOverhead <= maxBytes
end

local function fitsShare(site, size)
	if redis.call('EXISTS', shelves[origin]) == 0 then -- someone may have deleted it
		redis.call('DEL', accounts[origin])
	end
	return maxBytes == 0 or number(accounts[origin], 'bytes ' .. site) + size + fieldOverhead <= maxBytes / shares
end

local function put(site, name, content)
	local shelf = shelves[origin]
	if redis.call('HGET', shelf, name) == content then
		return
	end
	dropFrom(origin, name)
	if not fitsShare(site, #content) then
		return
	end
	while not fitsShelf(#content) do
		local some = redis.call('HRANDFIELD', shelf, 2)
		if #some < 2 then
			redis.call('DEL', shelf, accounts[origin])
			break
		end
		dropFrom(origin, some[1] == 'bytes' and some[2] or some[1])
	end
	local charged = #content + fieldOverhead
	redis.call('HSET', shelf, name, content)
	redis.call('HINCRBY', shelf, 'bytes', charged)
	redis.call('HSET', accounts[origin], name, charged .. ' ' .. site)
	addTo(accounts[origin], 'bytes ' .. site, charged)
end

-- Another origin's copy does not count, since that origin may evict it.
local function lacks(name)
	return redis.call('HEXISTS', shelves[origin], name) == 0
end

local function get(name)
	for _, of in ipairs(origins) do
		local size = redis.call('HSTRLEN', shelves[of], name)
		if size > 0 and size <= maxContent then
			return redis.call('HGET', shelves[of], name)
		end
	end
end

-- A record's value ends in its owner, which is the most trusted origin that has used it.

local function ownerOf(field)
	return string.match(redis.call('HGET', record, field) or '', '(%l+)$')
end

local function outranks(owner)
	return rank[origin] < (rank[owner or ''] or math.huge)
end

-- What a stranger's origin owns waits for eviction in a queue for each site. The queues
-- are fields of a hash, since a server may allow us no other kind of key: "SITE" has the
-- first position and the next, "SITE POSITION" a record's field and its content's name,
-- and " total" their count.

local function bounds(queue, site)
	local first, last = string.match(redis.call('HGET', queue, site) or '', '^(%d+) (%d+)$')
	return tonumber(first) or 0, tonumber(last) or 0
end

local function length(queue, site)
	local first, last = bounds(queue, site)
	return last - first
end

local function evictOldest(queue, site)
	local first, last = bounds(queue, site)
	local field, name = string.match(redis.call('HGET', queue, site .. ' ' .. first) or '', '^(.*)|(.*)$')
	if field and ownerOf(field) == origin then
		redis.call('HDEL', record, field)
		dropFrom(origin, name)
	end
	redis.call('HDEL', queue, site .. ' ' .. first, site)
	if first + 1 < last then
		redis.call('HSET', queue, site, (first + 1) .. ' ' .. last)
	end
	addTo(queue, ' total', -1)
end

-- A sample is enough: a site that floods is the most likely to be in it.
local function largestSite(queue)
	local largest = ''
	for _, field in ipairs(redis.call('HRANDFIELD', queue, 16)) do
		local site = string.match(field, '^%S*')
		if length(queue, site) > length(queue, largest) then
			largest = site
		end
	end
	return largest
end

local function enqueue(queue, site, field, name)
	if length(queue, site) >= maxRecords / shares then
		evictOldest(queue, site)
	elseif number(queue, ' total') >= maxRecords then
		evictOldest(queue, largestSite(queue))
	end
	local first, last = bounds(queue, site)
	redis.call('HSET', queue, site .. ' ' .. last, field .. '|' .. name, site, first .. ' ' .. (last + 1))
	addTo(queue, ' total', 1)
end

-- Past the limit of an origin that evicts nothing, sightings go into a Bloom filter, whose only
-- mistake is to deny best effort. A sighting comes as its four offsets there, its site and its stem.

local function parseSighting(sighting)
	local a, b, c, d, name = string.match(sighting, '^(%d+) (%d+) (%d+) (%d+) (.*)$')
	return 'seen ' .. name, {a, b, c, d}, string.match(name, '^%S*')
end

local function wasSeen(sighting)
	local field, offsets = parseSighting(sighting)
	if redis.call('HEXISTS', record, field) == 1 then
		return true
	end
	for _, offset in ipairs(offsets) do
		if redis.call('GETBIT', overflow, offset) == 0 then
			return false
		end
	end
	return true
end

local function markSeen(sighting, name)
	local field, offsets, site = parseSighting(sighting)
	if not outranks(ownerOf(field)) then
		return
	elseif isStranger then
		enqueue(queues.seen, site, field, name)
		return redis.call('HSET', record, field, origin)
	elseif maxRecords == 0 or number(record, 'count seen ' .. origin) < maxRecords then
		redis.call('HSET', record, field, origin)
		return addTo(record, 'count seen ' .. origin, 1)
	end
	for _, offset in ipairs(offsets) do
		redis.call('SETBIT', overflow, offset, 1)
	end
	redis.call('HSET', record, 'overflowed', 1)
end

-- A revision is 20 digits of serial, "-" and a hash. The empty one is before them all.

local damaged = 'damaged'

local function highestRevision(authority)
	local value = redis.call('HGET', record, 'serial ' .. authority)
	if not value then
		return ''
	end
	local revision, of = string.match(value, '^(' .. string.rep('%d', 20) .. '%-%x+) (%l+)$')
	return revision or damaged, of
end

-- Serials have 64 bits, which a Lua number has not, and "<" on strings follows the locale.
local function serialAbove(a, b)
	local function half(revision, from) return tonumber(string.sub(revision, from, from + 9)) or -1 end
	return half(a, 1) > half(b, 1) or half(a, 1) == half(b, 1) and half(a, 11) > half(b, 11)
end

-- A node tells us only of serials that it has stored, so its own quota bounds those that are kept for good.
local function raise(site, authority, revision)
	local field = 'serial ' .. authority
	local highest, owner = highestRevision(authority)
	if highest == damaged or highest == '' and revision == '' then
		return highest
	end
	local rises, changesOwner = serialAbove(revision, highest), outranks(owner)
	if changesOwner and isStranger then
		enqueue(queues.serial, site, field, authority)
	end
	if rises then
		highest = revision
		redis.call('HINCRBY', record, 'changes', 1)
		drop(authority)
	end
	if rises or changesOwner then
		redis.call('HSET', record, field, highest .. ' ' .. (changesOwner and origin or owner))
	end
	return highest
end

local function flag(value) return value and '1' or '' end

local operations = {}

function operations.poll()
	return {redis.call('HGET', record, 'changes')}
end

-- Names of content; gives the first that is there, and its content.
function operations.get()
	for _, name in ipairs(args) do
		local content = get(name)
		if content then
			return {name, content}
		end
	end
	return {'', ''}
end

function operations.seen()
	for _, sighting in ipairs(args) do
		if wasSeen(sighting) then
			return {flag(true)}
		end
	end
	return {flag(false)}
end

-- A site, a sighting, the name of its content, and the content.
function operations.add()
	local site, sighting, name, content = unpack(args)
	markSeen(sighting, name)
	put(site, name, content)
	return {}
end

-- A site, an authority, a revision or nothing, the size of its update, and that update or nothing.
-- Gives the highest revision, whether the update is wanted, and the highest's if that is news to the caller.
function operations.raise()
	local site, authority, revision, size, update = unpack(args)
	local highest = raise(site, authority, revision)
	if highest == revision and update ~= '' then
		put(site, authority, update)
	end
	local wanted = highest == revision and tonumber(size) > 0 and lacks(authority) and fitsShare(site, tonumber(size))
	return {highest, flag(wanted), serialAbove(highest, revision) and get(authority) or ''}
end

-- Fives of a site, a sighting or nothing, the name of content, a revision or nothing, and
-- the content's size. Gives for each whether the content is wanted.
function operations.offer()
	local wanted = {}
	for i = 1, #args, 5 do
		local site, sighting, name, revision, size = args[i], args[i + 1], args[i + 2], args[i + 3], tonumber(args[i + 4])
		local current = true
		if revision == '' then
			markSeen(sighting, name)
		else
			current = raise(site, name, revision) == revision
		end
		local lacking = current and size > 0 and lacks(name)
		wanted[#wanted + 1] = flag(lacking and fitsShelf(size) and fitsShare(site, size))
	end
	return wanted
end

-- A node's own filter.
function operations.merge()
	redis.call('SET', scratch, args[1])
	redis.call('BITOP', 'OR', overflow, overflow, scratch)
	redis.call('DEL', scratch)
	redis.call('HSET', record, 'overflowed', 1)
	return {}
end

-- Puts off settling while a node is still offering records, but not for ever.
function operations.hold()
	local latest = (tonumber(string.match(epoch, '^%d+')) or 0) + 6 * settleTime
	if now < settled then
		settled = math.max(settled, math.min(latest, now + math.floor(settleTime / 2)))
		redis.call('HSET', record, 'settled', settled)
	end
	return {}
end

-- Fields of the record, and names of content.
function operations.forget()
	for _, name in ipairs(args) do
		local owner = string.match(name, '^seen ') and ownerOf(name)
		if owner then
			addTo(record, 'count seen ' .. owner, -1)
		end
		if owner or string.match(name, '^serial ') then
			redis.call('HDEL', record, name)
		end
		drop(name)
	end
	return {}
end

local results = operations[operation]()
return {epoch, flag(now >= settled), unpack(results)}
