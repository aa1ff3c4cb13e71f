package ni_test

import (
	"fmt"
	"log"

	"github.com/strongname/strongname/udf/ni"
)

func ExampleSum() {
	n, err := ni.Sum("sha-256-32", []byte("Hello World!"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(n.WithParam(ni.ContentTypeParam, "text/plain"))
	fmt.Println(n.NIH())
	// Output:
	// ni:///sha-256-32;f4OxZQ?ct=text/plain
	// nih:sha-256-32;7f83-b165;f
}

func ExampleParseAny() {
	fmt.Println(ni.ParseAny("nih:6;5326-9057;b"))
	_, err := ni.ParseAny("nih:6;5326-9075;b")
	fmt.Println(err)
	// Output:
	// ni:///sha-256-32;UyaQVw <nil>
	// wrong check digit: a digit is mistyped, or two are swapped
}

func ExampleName_WellKnownURL() {
	n, err := ni.Parse("ni://example.com/sha-256-32;f4OxZQ")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(n.WellKnownURL("https"))
	// Output: https://example.com/.well-known/ni/sha-256-32/f4OxZQ <nil>
}
