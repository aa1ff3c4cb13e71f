//go:build peers

package main_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

// Each node has a new state directory, so all that it knows comes from the dump.
func TestReleasedRedisInformsANewFleet(t *testing.T) {
	redis := StartRedis(t)
	dir := strings.TrimPrefix(redis.Do("CONFIG", "GET", "dir"), "dir\n")
	redis.Kill()
	NoError(t, os.WriteFile(filepath.Join(dir, "dump.rdb"), readReleased("redis.rdb"), 0o600))
	redis.Start()
	world, url := NewWorld(t), redis.URL("node")
	newNode := func() *policy.Checker {
		checker := openCheckerIn(t, world, policy.Options{StateDir: t.TempDir(), Redis: policy.RedisOptions{URL: url}})
		Eventually(t, "Redis has settled", func() bool { return checker.Stats().Redis == policy.RedisUp })
		return checker
	}

	// No publisher exists yet, so these are from its content.
	for _, origin := range releasedOrigins {
		checker := newNode()
		for _, n := range releasedNames(t, "whole", wholeNames) {
			expectVerified(t, checker.Check(t.Context(), n.Name, origin), n, policy.FromRedis)
		}
		NoError(t, checker.Close())
	}

	// Evicted policies are in its filter alone.
	expectNoBestEffort(t, world, newNode(), withheldNames(t))

	withRules, withoutRules := authorityNames(t), releasedNames(t, "serial", serialNames)
	publishSerial(world, slices.Concat(withRules, withoutRules), 1)
	checker := newNode()
	expectRollbackRefused(t, checker, withoutRules)
	expectSerial(t, checker, withRules, 2)

	publishSerial(world, slices.Concat(withRules, withoutRules), 3)
	expectSerial(t, newNode(), slices.Concat(withRules, withoutRules), 3)
}
