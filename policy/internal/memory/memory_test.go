package memory

import (
	"fmt"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestOneSiteDisplacesOnlyItself(t *testing.T) {
	c := New[string, int](800, 8)
	c.Add("bystander", 1, "a.test", 10)
	for i := range 1000 {
		c.Add(fmt.Sprint(i), i, "flood.test", 10)
		Equal(t, "within its share", c.siteBytes["flood.test"] <= 100, true)
	}
	for key, want := range map[string]bool{"bystander": true, "999": true, "0": false} {
		_, has := c.Peek(key)
		Equal(t, key, has, want)
	}
}

func TestTheLeastRecentlyUsedGoesAndAPeekIsNoUse(t *testing.T) {
	c := New[string, int](30, 3)
	for _, key := range []string{"used", "peeked", "third"} {
		c.Add(key, 0, key, 10)
	}
	c.Get("used")
	c.Peek("peeked")
	c.Add("fourth", 0, "fourth", 10)
	Equal(t, "kept", fmt.Sprint(c.items.Keys()), "[third used fourth]")
	c.Clear()
	Equal(t, "what is charged after Clear", c.bytes+len(c.siteBytes), 0)
}

func TestAValueLargerThanTheShareLeavesRoomForASmallOne(t *testing.T) {
	c := New[string, int](800, 8)
	c.Add("authority", 0, "a.test", 1)
	c.Add("update", 0, "a.test", 200)
	Equal(t, "kept", fmt.Sprint(c.items.Keys()), "[authority update]")
}
