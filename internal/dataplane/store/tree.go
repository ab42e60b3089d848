package store

import "github.com/tidwall/btree"

// tree is an ordered set that costs nothing while it is empty, and that copies
// share until one of them writes.
type tree[T interface{ Before(T) bool }] struct{ t *btree.BTreeG[T] }

func (t *tree[T]) set(item T) (old T, replaced bool) {
	if t.t == nil {
		t.t = btree.NewBTreeGOptions(T.Before, btree.Options{NoLocks: true})
	}
	return t.t.Set(item)
}

func (t *tree[T]) get(key T) (item T, ok bool) {
	if t.t == nil {
		return item, false
	}
	return t.t.Get(key)
}

func (t *tree[T]) first() (item T, ok bool) {
	if t.t == nil {
		return item, false
	}
	return t.t.Min()
}

func (t *tree[T]) remove(key T) {
	if t.t != nil {
		t.t.Delete(key)
	}
}

func (t *tree[T]) len() int {
	if t.t == nil {
		return 0
	}
	return t.t.Len()
}

func (t *tree[T]) all(yield func(T) bool) {
	if t.t != nil {
		t.t.Scan(yield)
	}
}

func (t *tree[T]) clone() tree[T] {
	if t.len() == 0 {
		return tree[T]{}
	}
	return tree[T]{t.t.Copy()}
}

// from visits the items that are not before a pivot.
func (t *tree[T]) from(pivot T, yield func(T) bool) {
	if t.t != nil {
		t.t.Ascend(pivot, yield)
	}
}
