package client

import (
	"context"
	"fmt"
	"reflect"
	"runtime/debug"
	"slices"
	"sync"
)

// Eval is Linda's live tuple. It calls the fields that are functions, each in a
// goroutine of its own, and adds the tuple with their results in their places.
// It returns when that is done; call it in a goroutine to go on meanwhile.
//
// A function takes a [context.Context] or nothing, and returns a value, or a
// value and an error. The first to fail or panic cancels the context of the
// others. Eval then waits for them, adds nothing, and returns that error, or the
// panic with its stack as one.
func (s *Space) Eval(ctx context.Context, fields ...any) error {
	live, err := liveFields(fields)
	if err != nil {
		return err
	}
	tuple := slices.Clone(fields)
	inner, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var wg sync.WaitGroup
	for _, i := range live {
		wg.Go(func() {
			evaluate(inner, &tuple[i], func(err error) { fail(fmt.Errorf("field %d: %w", i+1, err)) })
		})
	}
	wg.Wait()
	if ctx.Err() == nil && inner.Err() != nil {
		return context.Cause(inner)
	}
	return s.Out(ctx, tuple...)
}

// liveFields returns the places of the functions, once it has checked them all.
func liveFields(fields []any) (places []int, err error) {
	for i, field := range fields {
		f := reflect.ValueOf(field)
		if f.Kind() != reflect.Func {
			continue
		}
		t := f.Type()
		takes := t.NumIn() == 0 || t.NumIn() == 1 && t.In(0) == reflect.TypeFor[context.Context]()
		returns := t.NumOut() == 1 || t.NumOut() == 2 && t.Out(1) == reflect.TypeFor[error]()
		if f.IsNil() || !takes || !returns {
			return nil, failf(ErrInvalid, "field %d: cannot call this %v; pass a func() T, "+
				"which may also take a context and return an error", i+1, t)
		}
		places = append(places, i)
	}
	return places, nil
}

// evaluate replaces the function in field with its result, or calls fail.
func evaluate(ctx context.Context, field *any, fail func(error)) {
	f := reflect.ValueOf(*field)
	var results []reflect.Value
	defer func() {
		if results == nil { // a panic, or runtime.Goexit
			fail(fmt.Errorf("panic: %v\n\n%s", recover(), debug.Stack()))
		}
	}()
	results = f.Call([]reflect.Value{reflect.ValueOf(ctx)}[:f.Type().NumIn()])
	if len(results) == 2 && !results[1].IsNil() {
		fail(results[1].Interface().(error))
	}
	*field = results[0].Interface()
}
