package compat

import (
	"fmt"
	"go/constant"
	"go/token"
	"go/types"
	"regexp"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
)

func TestGRPC(t *testing.T) {
	guard(t, "grpc", func(o *observation) {
		for _, path := range sourceFiles(o, ".pb.go") {
			if file := descriptorIn(o, path); file != nil {
				observeServices(o, file.Services())
				observeMessages(o, file.Messages())
				observeEnums(o, file.Enums())
			}
		}
	})
}

// rawDescriptor matches the constant in which generated code holds the descriptor of its .proto file.
var rawDescriptor = regexp.MustCompile(`(?s)const file_\w+_rawDesc = (.*?)\n\n`)

// descriptorIn returns the descriptor in a generated Go file, or nil. Reading it from the source works for any release.
func descriptorIn(t testing.TB, path string) protoreflect.FileDescriptor {
	match := rawDescriptor.FindStringSubmatch(readFile(t, path))
	if match == nil {
		return nil
	}
	raw, err := types.Eval(token.NewFileSet(), nil, token.NoPos, match[1])
	must(t, err)

	var message descriptorpb.FileDescriptorProto
	must(t, proto.Unmarshal([]byte(constant.StringVal(raw.Value)), &message))
	file, err := protodesc.FileOptions{AllowUnresolvable: true}.New(&message, nil)
	must(t, err)
	return file
}

func observeServices(o *observation, services protoreflect.ServiceDescriptors) {
	stream := map[bool]string{true: "stream "}
	for i := range services.Len() {
		methods := services.Get(i).Methods()
		for j := range methods.Len() {
			method := methods.Get(j)
			request := stream[method.IsStreamingClient()] + string(method.Input().FullName())
			response := stream[method.IsStreamingServer()] + string(method.Output().FullName())
			o.add("rpc "+string(method.FullName()), fmt.Sprintf("(%s) returns (%s)", request, response))
		}
	}
}

func observeMessages(o *observation, messages protoreflect.MessageDescriptors) {
	for i := range messages.Len() {
		message := messages.Get(i)
		o.add("message "+string(message.FullName()), "a message")

		for j := range message.Fields().Len() {
			field := message.Fields().Get(j)
			o.add("field "+string(field.FullName()), fmt.Sprintf("%s = %d", typeOfField(field), field.Number()))
		}
		observeMessages(o, message.Messages())
		observeEnums(o, message.Enums())
	}
}

func typeOfField(field protoreflect.FieldDescriptor) string {
	name := field.Kind().String()
	if field.Message() != nil {
		name = string(field.Message().FullName())
	} else if field.Enum() != nil {
		name = string(field.Enum().FullName())
	}

	switch {
	case field.Cardinality() == protoreflect.Repeated:
		return "repeated " + name
	case field.HasOptionalKeyword():
		return "optional " + name
	case field.ContainingOneof() != nil:
		return fmt.Sprintf("oneof %s: %s", field.ContainingOneof().Name(), name)
	}
	return name
}

func observeEnums(o *observation, enums protoreflect.EnumDescriptors) {
	for i := range enums.Len() {
		values := enums.Get(i).Values()
		for j := range values.Len() {
			o.add("enum value "+string(values.Get(j).FullName()), values.Get(j).Number())
		}
	}
}
