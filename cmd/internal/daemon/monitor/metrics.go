package monitor

import (
	"runtime"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/smtpfilter"
)

// collect gives every series from the start, since an alert cannot see one rise
// that first appears at 1.
func (from Sources) collect(samples chan<- prometheus.Metric) {
	s := scrape(samples)
	s.gauge("build_info", "Always 1, with the build in its labels.", 1, "version", from.Version, "goversion", runtime.Version())
	s.flag("ready", "Whether /readyz says yes.", from.Ready() == nil)
	s.flag("config_last_reload_successful", "0 from a failed reload until one succeeds.", !from.LastReloadFailed())
	s.forwarder(from.Forwarder.Stats())
	s.policies(from.Checker.Stats())
	if from.DNS != nil {
		s.queries(from.DNS.Stats())
	}
	if from.Mail != nil {
		s.mail(from.Mail.Stats())
	}
}

func (s scrape) queries(stats resolver.ServerStats) {
	s.counters("dns_queries_total", "Queries read from clients.", "transport", map[string]uint64{"udp": stats.UDPQueries, "tcp": stats.TCPQueries})
	s.counters("dns_responses_total", "Responses to clients.", "rcode", stats.Responses)
	s.counter("dns_stale_responses_total", "Responses made from expired data.", stats.Stale)
	s.counter("dns_rate_limited_total", "UDP packets dropped because their client was over its rate.", stats.RateLimited)
	s.counter("dns_overloaded_total", "Queries that failed because too many were waiting.", stats.Overloaded)
	s.gauge("dns_pending_queries", "Queries that wait for an upstream or a policy.", stats.Pending)
	s.gauge("dns_tcp_connections", "Open connections from clients.", stats.Connections)
	s.counter("cache_hits_total", "Clients' queries answered from the cache.", stats.CacheHits)
	s.counter("cache_misses_total", "Clients' queries that the cache could not answer.", stats.CacheMisses)
}

func (s scrape) forwarder(stats resolver.ForwarderStats) {
	s.gauge("cache_entries", "Answers in the cache, with the expired ones.", stats.CacheEntries)
	s.gauge("cache_size_bytes", "Memory that the cached answers take.", stats.CacheBytes)
	s.gauge("cache_limit_bytes", "The most memory for cached answers.", stats.CacheLimit)
	s.counter("cache_evictions_total", "Answers pushed out of the cache before they expired.", stats.CacheEvictions)
	s.counters("dnssec_validations_total", "DNSSEC verdicts on plain names.", "result", stats.Validations)

	// A label leaves out the path and options, which may be secret, so several upstreams can share one.
	byLabel := map[string][]resolver.UpstreamStats{}
	for _, u := range stats.Upstreams {
		byLabel[u.Upstream.Label()] = append(byLabel[u.Upstream.Label()], u)
	}
	for label, sharing := range byLabel {
		s.upstream(label, sharing)
	}
}

func (s scrape) upstream(label string, sharing []resolver.UpstreamStats) {
	up, seconds, outcomes, buckets := true, 0.0, map[string]uint64{}, map[float64]uint64{}
	for _, u := range sharing {
		up, seconds = up && !u.Down, seconds+u.Waited.Seconds()
		outcomes["answered"] += u.Answered
		outcomes["refused"] += u.Refused
		outcomes["failed"] += u.Failed
		for bound, count := range u.AnsweredWithin {
			buckets[bound.Seconds()] += count
		}
	}
	s.flag("upstream_up", "0 from a query that got no reply until one is answered, and while the upstream loops.", up, "upstream", label)
	for outcome, count := range outcomes {
		s.counter("upstream_queries_total", "Queries to upstreams, by how they ended.", count, "upstream", label, "outcome", outcome)
	}
	s.histogram("upstream_answer_duration_seconds", "Time that upstreams took to answer.", outcomes["answered"], seconds, buckets, "upstream", label)
}

func (s scrape) policies(stats policy.Stats) {
	for _, origin := range []policy.Origin{policy.OriginDNS, policy.OriginMail, policy.OriginIncoming} { // a server has no operator
		for status, count := range stats.Checks[origin] {
			s.counter("policy_checks_total", "Checks of strong names, by their verdict.", count, "origin", origin.String(), "status", string(status))
		}
		s.counter("policy_best_efforts_total", "Unavailable checks that let a name go unprotected.", stats.BestEfforts[origin], "origin", origin.String())
	}
	s.counter("policy_rollbacks_total", "Signed rules that were refused for their serial.", stats.Rollbacks)
	s.counter("state_errors_total", "Failures to read or write the state directory.", stats.StateErrors)
	if stats.Redis == policy.RedisOff {
		return
	}
	for _, state := range []policy.RedisState{policy.RedisUp, policy.RedisCatchingUp, policy.RedisDown} {
		s.flag("redis_state", "1 for the state that the shared store is in.", stats.Redis == state, "state", string(state))
	}
	s.counter("redis_errors_total", "Failed requests to the shared store.", stats.RedisErrors)
}

func (s scrape) mail(stats smtpfilter.Stats) {
	s.counters("mail_deliveries_total", "The delivery agent's last word on each recipient, at each attempt.", "outcome", stats.Deliveries)
	s.counters("milter_recipients_total", "The milter's verdicts on strong recipients.", "outcome", stats.Recipients)
	s.counters("milter_senders_total", "The milter's verdicts on messages from strong senders.", "outcome", stats.Senders)
	s.counters("milter_dkim_results_total", "DKIM results for strong senders, under their policies' keys.", "result", stats.DKIM)
}
