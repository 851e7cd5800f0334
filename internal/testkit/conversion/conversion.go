// Package conversion tests the functions that convert between a public type and its internal twin.
package conversion

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"testing"
)

// Check fails unless convert copies every exported field of its argument, at any depth, to the field of the same
// name in its result. So it fails when only one of the two types gains or loses a field. It also fails if convert
// turns a nil slice into an empty one or the reverse, as JSON tells them apart.
//
// leftOut names the fields that only one of the types has on purpose, like "Way.Hops".
func Check[From, To any](t testing.TB, convert func(From) To, leftOut ...string) {
	t.Helper()
	for _, problem := range problems(convert, leftOut) {
		t.Errorf("converting %v to %v: %s", reflect.TypeFor[From](), reflect.TypeFor[To](), problem)
	}
}

func problems[From, To any](convert func(From) To, leftOut []string) (found []string) {
	for _, f := range fillers() {
		var from From
		f.fill(reflect.ValueOf(&from).Elem())

		given := fieldsOf(from, leftOut)
		got := fieldsOf(convert(from), leftOut)
		for _, name := range slices.Sorted(maps.Keys(given)) {
			if value, exists := got[name]; !exists {
				found = append(found, name+" is not in the result: carry it, or list it as left out")
			} else if value != given[name] {
				found = append(found, fmt.Sprintf("%s was %s, and became %s", name, given[name], value))
			}
		}
		for _, name := range slices.Sorted(maps.Keys(got)) {
			if _, exists := given[name]; !exists {
				found = append(found, name+" is only in the result: carry it, or list it as left out")
			}
		}
		if len(found) > 0 {
			break
		}
	}
	return found
}

// fieldsOf returns the text of each value that lies within v, by its path.
func fieldsOf(v any, leftOut []string) map[string]string {
	fields := map[string]string{}

	var add func(path string, v reflect.Value)
	add = func(path string, v reflect.Value) {
		switch {
		case slices.Contains(leftOut, path):
		case v.Kind() == reflect.Struct && v.Type() != reflect.TypeFor[netip.Addr]():
			for field, value := range v.Fields() {
				if field.IsExported() {
					add(join(path, field.Name), value)
				}
			}
		case v.Kind() == reflect.Slice && v.Len() == 0:
			fields[path] = map[bool]string{true: "nil", false: "empty"}[v.IsNil()]
		case v.Kind() == reflect.Slice:
			add(path, v.Index(0)) // a filler makes no longer slices
		case v.CanInt():
			fields[path] = fmt.Sprint(v.Int()) // One of the types may print a unit.
		default:
			fields[path] = fmt.Sprintf("%+v", v.Interface())
		}
	}
	add("", reflect.ValueOf(v))
	return fields
}

func join(path, name string) string {
	if path == "" {
		return name
	}
	return path + "." + name
}

// A filler gives each field a value of its own, so that a field which is lost or swapped shows.
type filler struct {
	// sliceLength is 0 or 1, or -1 to leave slices nil.
	sliceLength int
	// boolBit picks the bit of a field's number that becomes its value if it is a boolean. Any two booleans differ
	// under some bit.
	boolBit int
	// count is the number of the field that was filled last.
	count int
}

func fillers() []*filler {
	var all []*filler
	for bit := range 8 {
		all = append(all, &filler{sliceLength: 1, boolBit: bit})
	}
	return append(all, &filler{sliceLength: 0}, &filler{sliceLength: -1})
}

func (f *filler) fill(v reflect.Value) {
	f.count++
	switch {
	case v.Type() == reflect.TypeFor[netip.Addr]():
		v.Set(reflect.ValueOf(netip.AddrFrom4([4]byte{10, 0, 0, byte(f.count)})))
	case v.CanInt():
		v.SetInt(int64(f.count))
	case v.CanUint():
		v.SetUint(uint64(f.count))
	case v.CanFloat():
		v.SetFloat(float64(f.count))
	case v.Kind() == reflect.String:
		v.SetString(fmt.Sprint("text", f.count))
	case v.Kind() == reflect.Bool:
		v.SetBool(f.count>>f.boolBit&1 == 1)
	default:
		f.fillComposite(v)
	}
}

func (f *filler) fillComposite(v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				f.fill(value)
			}
		}
	case reflect.Slice, reflect.Array:
		if v.Kind() == reflect.Slice && f.sliceLength >= 0 {
			v.Set(reflect.MakeSlice(v.Type(), f.sliceLength, f.sliceLength))
		}
		for i := range v.Len() {
			f.fill(v.Index(i))
		}
	case reflect.Map:
		key := reflect.New(v.Type().Key()).Elem()
		value := reflect.New(v.Type().Elem()).Elem()
		f.fill(key)
		f.fill(value)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(key, value)
	}
}
