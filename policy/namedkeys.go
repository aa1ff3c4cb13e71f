package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/singleflight"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/web"
	"github.com/strongname/strongname/udf/ni"
)

const (
	rememberedKeys = 128
	maxKeyServers  = 3
)

// namedKeys fetches the keys that a policy gives as ni: names. The hash is all
// the trust there is, so one cache serves every policy.
type namedKeys struct {
	fetcher  *fetcher
	inFlight singleflight.Group

	mu    sync.Mutex
	cache *simplelru.LRU[string, []byte]
}

// get asks the name's authority, or else the servers of the domain that served the policy.
func (k *namedKeys) get(ctx context.Context, origin Origin, hashName ni.Name, domain string) ([]byte, error) {
	path := hashName.WellKnownPath()
	k.mu.Lock()
	data, ok := k.cache.Get(path)
	k.mu.Unlock()
	if ok {
		return data, nil
	}
	shared, err, _ := k.inFlight.Do(domain+" "+hashName.String(), func() (any, error) {
		limits := k.fetcher.limiters[origin]
		site, err := limits.admit(domain)
		if err != nil {
			return nil, err
		}
		leave, err := limits.enter(ctx, site)
		if err != nil {
			return nil, err
		}
		defer leave()
		return k.fetch(ctx, hashName, domain)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot fetch %s: %w", hashName, err)
	}
	data, _ = shared.([]byte)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.cache.Add(path, data)
	return data, nil
}

func (k *namedKeys) fetch(ctx context.Context, hashName ni.Name, domain string) (data []byte, failure error) {
	locating := k.fetcher.client
	client := web.NewClient(dial.Dialer{LookupIP: locating.DNS.LookupIP, AllowPrivate: locating.AllowPrivate}, web.QuickTimeout)
	defer client.Close()
	servers := []string{hashName.Authority()}
	if hashName.Authority() == "" {
		records, err := locating.DNS.LookupSRV(ctx, "_mmm-udf._tcp."+domain)
		if err != nil {
			return nil, err
		}
		servers = keyServers(domain, records)
	}
	for _, server := range servers {
		scheme := "https://"
		if strings.HasSuffix(server, ":80") {
			scheme = "http://"
		}
		file, err := client.Get(ctx, scheme+server+hashName.WellKnownPath(), MaxDocumentSize)
		if err == nil && !file.TooLarge && hashName.Matches(file.Body) {
			return file.Body, nil
		}
		failure = cmp.Or(failure, err, errors.New("what was served does not match the hash"))
	}
	return nil, cmp.Or(failure, errors.New("the domain has no server for it"))
}

func keyServers(domain string, records []net.SRV) (servers []string) {
	if len(records) == 0 {
		return []string{domain}
	}
	slices.SortFunc(records, func(a, b net.SRV) int { return cmp.Compare(a.Priority, b.Priority) })
	for _, record := range records[:min(len(records), maxKeyServers)] {
		if record.Target != "." {
			servers = append(servers, net.JoinHostPort(strings.TrimSuffix(record.Target, "."), strconv.Itoa(int(record.Port))))
		}
	}
	return servers
}
