package locator_test

import (
	"fmt"
	"log"

	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

func ExampleParseURI() {
	earl, err := locator.ParseURI("UDF://EXAMPLE.COM/EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC")
	if err != nil {
		log.Fatal(err)
	}
	file, err := locator.Identifier(earl.Value, locator.IdentifierType)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(earl.Host, earl.Value.Kind(), file)
	// Output: example.com key MC4C-K3CC-R2V5-DDX2-W4SX-C6WR-MTAC-YCFL-GTG3-L5CK-7I7L-HRPK-B64E-VLUS
}

func ExampleSeal() {
	key, err := udf.NewKey(128)
	if err != nil {
		log.Fatal(err)
	}
	envelope, err := locator.Seal(key, locator.Content{Data: []byte("42 euros"), Type: "text/plain"})
	if err != nil {
		log.Fatal(err)
	}
	invoice, err := locator.Open(key, envelope, locator.OpenOptions{})
	fmt.Println(string(invoice.Data), invoice.Type, err)
	// Output: 42 euros text/plain <nil>
}
