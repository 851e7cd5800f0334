package testbed_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"volur/testbed"
)

// This brings up a lab, makes a link lose packets, and counts what ping loses there. It needs root.
func ExampleUp() {
	ctx := context.Background()
	lab, err := testbed.Up(ctx, "leafspine:2,1,1", testbed.Options{Scale: 10})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer func() { _ = lab.Down() }()

	fault := testbed.Fault{Kind: testbed.OnLink, Nodes: []string{"leaf1", "spine1"}, Loss: 0.05}
	if _, err := lab.AddFault(ctx, fault); err != nil {
		fmt.Println(err)
		return
	}

	output, _ := lab.Command(ctx, "h1", "ping", "-q", "-c", "100", "-i", "0.01", "h2").CombinedOutput()
	fmt.Printf("%s", output)

	stats, err := lab.Stats(ctx)
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println("the fault dropped", stats.Drops["fault"], "frames")
}

// In a test, pass t.Context() and t.TempDir(), and give the error to t.Fatal.
func ExampleRun() {
	results, err := testbed.Run(context.Background(), "examples/experiments/first.yaml", "first")
	if err != nil {
		log.Fatal(err) // an expectation that is not met is an error too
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
