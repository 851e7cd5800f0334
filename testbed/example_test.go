package testbed_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"volur/testbed"
)

// In a test, pass t.Context() and t.TempDir(), and give the error to t.Fatal.
func ExampleRun() {
	results, err := testbed.Run(context.Background(), "examples/experiments/first.yaml", "first")
	if err != nil {
		log.Fatal(err) // also if an expectation is not met
	}
	notified, err := results.Metric("notified", map[string]string{"loss": "10%"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("the hosts heard after %.1f s\n", notified.Value)
}

func ExampleLocalize() {
	counts := `src,dst,path,sent,lost
a,c,"s1,x,s2",1000,52
a,d,"s1,x,s3",1000,48
b,c,"s1,x,s2",1000,50
e,a,"s3,x,s1",1000,50
a,c,"s1,y,s2",1000,0
b,d,"s1,y,s3",1000,0
e,c,"s3,x,s2",1000,0
`
	suspects, err := testbed.Localize(strings.NewReader(counts), testbed.LocalizeOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(suspects)
	// Output: [link s1 x: 5% loss]
}
