package fetch

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"

	. "github.com/strongname/strongname/internal/testkit"
)

func fetchOnce(t *testing.T, l *limiter, domain string) error {
	leave, err := l.enter(t.Context(), domain)
	if err == nil {
		leave()
	}
	return err
}

func TestSubdomainsUseOnlyHalfOfTheirSitesShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		untilRefused := func(enter func(n int) error) (n int) {
			for n < 1000 && enter(n) == nil {
				n++
			}
			return n
		}
		allowance := Allowance{Fetches: 64, SiteFetches: 8, QueueTime: time.Second, Rate: 50, SiteRate: 10}
		l := newLimiter(allowance)
		Equal(t, "the subdomains' burst", untilRefused(func(n int) error { return fetchOnce(t, l, fmt.Sprintf("h%d.example.test", n)) }), 50)
		Equal(t, "what is left for the site", untilRefused(func(int) error { return fetchOnce(t, l, "example.test") }), 50)

		l = newLimiter(allowance)
		for _, domain := range []string{"www.example.test", "example.test"} {
			Equal(t, "places for "+domain, untilRefused(func(int) error {
				_, err := l.enter(t.Context(), domain)
				return err
			}), 4)
		}
	})
}

func TestASitesRateIsForgottenAfterManyOtherSites(t *testing.T) {
	for others, wantRefused := range map[int]bool{4095: true, 4096: false} {
		synctest.Test(t, func(t *testing.T) {
			l := newLimiter(Allowance{Fetches: 1, SiteFetches: 1, QueueTime: time.Second, Rate: rate.Inf, SiteRate: 1.0 / burstSeconds})
			for n := range 1 + others {
				NoError(t, fetchOnce(t, l, fmt.Sprintf("d%d.test", n)))
			}
			err := fetchOnce(t, l, "d0.test")
			Equal(t, fmt.Sprint("refused after ", others), err != nil, wantRefused)
		})
	}
}
