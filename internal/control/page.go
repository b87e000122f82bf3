package control

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

const (
	defaultPageSize = 100
	maxPageSize     = 10000
)

// Page is part of a list. While there is more, Next is the "after" parameter
// that fetches it.
type Page[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty"`
}

// PageRequest reads the "after" and "limit" parameters.
func PageRequest(r *http.Request) (after string, limit int, err error) {
	query := r.URL.Query()
	if limit = defaultPageSize; query.Has("limit") {
		if limit, err = strconv.Atoi(query.Get("limit")); err != nil || limit < 1 || limit > maxPageSize {
			return "", 0, Fail(http.StatusBadRequest, fmt.Errorf("limit must be from 1 to %d", maxPageSize))
		}
	}
	return query.Get("after"), limit, nil
}

// PageOf cuts the requested page from a whole list, in the order of a unique key.
func PageOf[T any](r *http.Request, all []T, key func(T) string) (Page[T], error) {
	after, limit, err := PageRequest(r)
	if err != nil {
		return Page[T]{}, err
	}
	var keys []string
	byKey := make(map[string]T, len(all))
	for _, item := range all {
		if k := key(item); k > after {
			keys, byKey[k] = append(keys, k), item
		}
	}
	slices.Sort(keys)
	page := Page[T]{Items: []T{}}
	if len(keys) > limit {
		keys, page.Next = keys[:limit], keys[limit-1]
	}
	for _, k := range keys {
		page.Items = append(page.Items, byKey[k])
	}
	return page, nil
}

// GetAll fetches every page of a list.
func GetAll[T any](ctx context.Context, c *Client, path string) (all []T, err error) {
	separator := "?"
	if strings.Contains(path, "?") {
		separator = "&"
	}
	for after := ""; ; {
		page, err := Get[Page[T]](ctx, c, fmt.Sprintf("%s%slimit=%d&after=%s", path, separator, maxPageSize, url.QueryEscape(after)))
		if err != nil {
			return nil, err
		}
		if all, after = append(all, page.Items...), page.Next; after == "" {
			return all, nil
		}
	}
}
