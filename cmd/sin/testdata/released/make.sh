#!/usr/bin/env bash
# Usage, as root: make.sh SIN DIR
# Has the program SIN write each of its formats into the new directory DIR. See README.md.
set -euo pipefail
[[ $$ == 1 ]] || exec unshare --net --mount --pid --fork --kill-child --mount-proc bash "$0" "$@"

binary=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
mkdir "$2"
out=$(realpath "$2")
mount -t tmpfs tmpfs /mnt
cd /mnt
ip link set lo up
export GNUPGHOME=/mnt/gnupg
mkdir -m 700 gnupg state
mkdir www "$out"/{updates,signing,envelope,config}
mount -t tmpfs tmpfs state

readonly end=2099-01-01 days=26000
readonly flags=(--upstream 127.0.0.1:5400 --allow-private --state /mnt/state)

sin() { "$binary" "$@"; }
await() { for _ in {1..300}; do "$@" &>/dev/null && return; sleep 0.1; done; false; }

start_world() {
	printf '%s\n' '. 60 SOA . . 1 60 60 60 60' '. 60 NS .' '*.test. 60 A 127.0.0.1' >zone
	printf '%s\n' server: 'ip-address: 127.0.0.1@5400' 'username: ""' 'database: ""' 'pidfile: ""' 'zonelistfile: /mnt/zones' \
		'xfrdfile: ""' 'xfrdir: /mnt' 'rrl-ratelimit: 0' remote-control: 'control-enable: no' zone: 'name: "."' 'zonefile: /mnt/zone' >nsd.conf
	nsd -d -c nsd.conf &
	sin policy serve --listen 127.0.0.1:443 www &
	await dig @127.0.0.1 -p 5400 a.test
}

start_server() {
	"$binary" serve "${flags[@]}" --dns 127.0.0.1:5300 --lmtp 127.0.0.1:2424 --metrics 9153 --log-level warn "$@" &
	server=$!
	await curl -fs http://127.0.0.1:9153/readyz
}

stop_server() { kill "$server" && wait "$server"; }

# learn ORIGIN NAME
learn() {
	case $1 in
	dns) [[ $(dig @127.0.0.1 -p 5300 +tries=1 +time=9 "$2") == *status:* ]] ;;
	mail) printf '%s\r\n' 'LHLO relay.test' 'MAIL FROM:<>' "RCPT TO:<a@$2>" QUIT | curl -s telnet://127.0.0.1:2424 >/dev/null ;;
	operator) sin lookup "${flags[@]}" "$2" >/dev/null || true ;; # an anchor verifies, but this zone is not signed
	esac
}

# name_of DOMAIN FILE [FLAG...] prints the compatible name.
name_of() { sin policy show --domain "$1" "${@:2}" | sed -n 's/^compatible *you@//p'; }

# publish DOMAIN FILE [FLAG...]
publish() { sin policy publish --offline --dir "${root:-www}" --domain "$1" "${@:2}" &>/dev/null; }

# note KIND ORIGIN TYPE NAME
note() { echo "$*" >>"$out/names.txt"; }

new_rules() { sin policy new --domain "$1" --record "$1. TXT \"$2\"" "${@:3}" &>/dev/null; }

# new_authority DOMAIN writes the file DOMAIN, and updates of serials 1 to 3.
new_authority() {
	sin udf seed --out "$1.key"
	sin policy new --domain "$1" --threshold 1 --holder "$1.key" --out "$1" &>/dev/null
	for serial in 1 2 3; do
		new_rules "$1" "serial $serial" --serial $serial --expires $end --out "$1.rules$serial"
		sin policy sign -y --key "$1.key" --authority "$1" --out "$out/updates/$1.$serial" "$1.rules$serial" &>/dev/null
	done
	cp "$1" "$out/updates/"
}

new_certificate() { openssl req -x509 -newkey ed25519 -nodes -subj "/CN=$1" -days $days "${@:2}" 2>/dev/null; }

# new_document TYPE DOMAIN writes the file DOMAIN.
new_document() {
	case $1 in
	*policy+json) new_rules "$2" fixed --out "$2" ;;
	*pkix-cert) new_certificate "$2" -keyout /dev/null -outform der -out "$2" ;;
	*pkix-keyinfo) openssl genpkey -algorithm ed25519 | openssl pkey -pubout -outform der -out "$2" ;;
	*pgp-keys) gpg -q --batch --passphrase '' --quick-gen-key "a@$2" future-default default never 2>/dev/null && gpg --export "a@$2" >"$2" ;;
	*dns) # a DS record: algorithm 13, SHA-256
		local label=${2%.test}
		{ printf "\\x$(printf %02x ${#label})%s\\x04test\\0\\0\\x2b\\0\\x01\\0\\0\\x01\\x2c\\0\\x24\\x30\\x39\\x0d\\x02" "$label" && openssl rand 32; } >"$2"
		;;
	*authority) new_authority "$2" ;;
	esac
}

# Documents of 250 kB from one site overflow the 64 MB that DNS clients have.
cause_evictions() {
	local names=() name i
	for i in {1..280}; do
		printf '{"version": 1, "domains": ["flood.test"], "nonce": "%250000d"}' "$i" >flood
		publish flood.test flood
		names+=("$(name_of flood.test flood)")
		learn dns "${names[-1]}"
		sleep 0.1 # a site's rate
	done
	stop_server
	for name in "${names[@]}"; do
		sin policy forget "${flags[@]}" "$name" &>/dev/null || note evicted dns - "$name"
	done
	start_server
}

learn_every_type() {
	local origin type domain update
	for origin in dns mail operator; do
		for type in vnd.sin.policy+json pkix-cert pkix-keyinfo pgp-keys dns vnd.sin.authority; do
			domain=$origin-${type##*[.+-]}.test update=()
			new_document $type "$domain"
			[[ $type != *authority ]] || update=(--update "$out/updates/$domain.2")
			publish "$domain" "$domain" "${update[@]}"
			learn $origin "$(name_of "$domain" "$domain")"
			note whole $origin application/$type "$(name_of "$domain" "$domain")"
		done

		domain=$origin-sha3.test
		new_rules $domain fixed --out $domain
		publish $domain $domain --sha3
		learn $origin "$(name_of $domain $domain --sha3)"
		note whole $origin application/vnd.sin.policy+json "$(name_of $domain $domain --sha3)"

		# What a subdomain serves leaves an empty file under its site.
		domain=$origin-seen.test
		new_rules $domain fixed --out $domain
		publish "sub.$domain" $domain
		learn $origin "$(name_of "sub.$domain" $domain)"
		note whole $origin application/vnd.sin.policy+json "$(name_of "sub.$domain" $domain)"
		note seen $origin - "$(name_of $domain $domain)"
	done
}

# On a full disk, an empty file records a document or a serial.
learn_on_a_full_disk() {
	local origin domain
	mount -o remount,nr_blocks=$(($(stat -f -c '%b - %f' state))) state
	for origin in dns mail operator; do
		domain=$origin-full.test
		new_authority $domain
		publish $domain $domain --update "$out/updates/$domain.2"
		learn $origin "$(name_of $domain $domain)"
		note serial $origin - "$(name_of $domain $domain)"
	done
	mount -o remount,size=1g state
}

# A node that starts offers Redis all that it has, with its filter.
dump_redis() {
	redis-server --bind 127.0.0.1 --save '' --dir "$out" --dbfilename redis.rdb >/dev/null &
	await redis-cli ping
	echo 'redis.url = "redis://127.0.0.1"' >redis.toml
	start_server --config redis.toml
	await bash -c "curl -s http://127.0.0.1:9153/metrics | grep 'state=\"up\"} 1'"
	stop_server
	redis-cli save
}

publish_site() {
	local root=site
	new_rules site.test fixed --out site.json
	publish site.test site.json
	publish site.test site.json --sha3
	note site - application/vnd.sin.policy+json "$(name_of site.test site.json)"
	note site - application/vnd.sin.policy+json "$(name_of site.test site.json --sha3)"
	new_authority site.test
	echo 'A named file.' >named.txt
	publish site.test site.test --update "$out/updates/site.test.2" --named named.txt
	note site - application/vnd.sin.authority "$(name_of site.test site.test)"
}

begin_signing() (
	cd "$out/signing"
	sin udf seed --out /mnt/a.key
	sin udf seed --out /mnt/b.key
	sin udf split --threshold 2 --shares 2 --out b.share /mnt/b.key
	openssl genpkey -quiet -algorithm rsa -out c.key
	sin policy new --domain signing.test --threshold 2 --holder /mnt/a.key --holder /mnt/b.key --holder c.key
	new_rules signing.test 'serial 7' --serial 7 --expires $end --out rules.json
	sin policy sign -y --key /mnt/a.key --authority authority --out update.json rules.json
	note signing - application/vnd.sin.authority "$(name_of signing.test authority)"
)

seal() (
	cd "$out/envelope"
	echo '42 euros' >/mnt/invoice.txt
	sin udf seal --host site.test --type text/plain --dir . --out earl.txt /mnt/invoice.txt
	cp M* /mnt/site/.well-known/srv/mmm-udf/
	mv M* envelope
)

check_config() (
	cd "$out/config"
	cp "$here"/config/{sin.toml,hosts,resolv.conf,redis.password} .
	new_certificate redis.test -addext subjectAltName=IP:127.0.0.1 -keyout redis.key -out redis.pem
	openssl genpkey -algorithm ed25519 -out dkim.key
	sin serve --check --config sin.toml
)

start_world
start_server
cause_evictions
learn_every_type
learn_on_a_full_disk
stop_server
dump_redis
publish_site
begin_signing
seal
check_config
for dir in state site; do
	tar --create --gzip --sort=name --owner=0 --group=0 --numeric-owner --file "$out/$dir.tar.gz" --directory $dir .
done
