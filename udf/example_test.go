package udf_test

import (
	"fmt"
	"log"

	"github.com/strongname/strongname/udf"
)

func ExampleContent_Digest() {
	fingerprint, err := udf.SHA2.Sum([]byte("UDF Data Value")).Digest("text/plain").Truncate(udf.DefaultPrecision)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(fingerprint)
	// Output: MDDK-7N6A-727A-JZNO-STRX-XKS7-DJAF
}

func ExampleContent_Verify() {
	fingerprint, err := udf.Parse("mddk-7n6a-727a-jzno-strx")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(fingerprint.Hash().Sum([]byte("UDF Data Value")).Verify(fingerprint, "text/plain"))
	fmt.Println(fingerprint.Hash().Sum([]byte("something else")).Verify(fingerprint, "text/plain"))
	// Output:
	// <nil>
	// content does not match the fingerprint
}
