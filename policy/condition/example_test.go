package condition_test

import (
	"crypto/ed25519"
	"fmt"
	"log"

	"github.com/strongname/strongname/policy/condition"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func Example_twoOfThree() {
	var keys []ed25519.PrivateKey
	var members []condition.Condition
	for range 3 {
		public, private, err := ed25519.GenerateKey(nil)
		if err != nil {
			log.Fatal(err)
		}
		keys, members = append(keys, private), append(members, must(condition.FromKey(public)))
	}
	entries := condition.Unweighted(members...)
	authority := must(condition.FromThreshold(2, entries))

	message := []byte("serial 7")
	first, third := must(condition.Sign(keys[0], message)), must(condition.Sign(keys[2], message))
	_, err := condition.FulfillThreshold(2, entries, first)
	fmt.Println(err)
	both := must(condition.FulfillThreshold(2, entries, first, third))
	fmt.Println(authority.Verify(both, message))
	// Output:
	// threshold not met: 1 of the 2 needed
	// <nil>
}

func ExampleCondition_Verify() {
	c := must(condition.Parse("cc:0:3:bjQLnP-zepicpUTmu3gKLHiQHT-zNzh2hRGjBhevoB0:1"))
	f := must(condition.ParseFulfillment("cf:0:AA"))
	fmt.Println(c.Verify(f, []byte("any message at all")))
	fmt.Println("proves nothing about the message:", c.Features().Has(condition.FeaturePreimage))
	// Output:
	// <nil>
	// proves nothing about the message: true
}

func ExampleFulfillment_Outline() {
	fmt.Print(must(condition.ParseFulfillment("cf:2:AQEBAQEBAwAAAAA")).Outline())
	// Output:
	// threshold 1
	//   weight 1: preimage of 0 bytes
}
