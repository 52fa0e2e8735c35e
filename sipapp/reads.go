package sipapp

import (
	"iter"

	"github.com/diameter-slf/slf/sipapp/internal/listing"
	"github.com/diameter-slf/slf/sipapp/model"
)

// MaxPage is the most items on one page.
const MaxPage = listing.MaxPage

// PageQuery selects a page. After is the Next of the page before.
type PageQuery struct {
	After string
	Limit int
	// Search, in a list of subscribers, is a part of the name or of an AOR, in either case. Such a page may be short.
	Search string
}

// Pages yields the items of every page, and then the error that ended them, if any.
func Pages[T any](list func(PageQuery) (model.Page[T], error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for q := (PageQuery{Limit: 100}); ; {
			page, err := list(q)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if q.After = page.Next; page.Next == "" {
				return
			}
		}
	}
}

// Subscriber returns all that is known of one, but for its H(A1).
func (s *Server) Subscriber(name string) (model.Detail, error) { return s.listing.Subscriber(name) }

// Identities returns all of the user that has this identity, as user:NAME or as an AOR.
func (s *Server) Identities(text string) []string { return s.listing.Identities(text) }

// NameOf returns the name of the user that has an AOR. A name, and any other text, comes back as it is.
func (s *Server) NameOf(text string) string { return s.listing.NameOf(text) }

// Subscribers lists them by name.
func (s *Server) Subscribers(q PageQuery) (model.Page[model.Summary], error) {
	return s.listing.Subscribers(listing.PageQuery(q))
}

// Provisioned lists what has been provisioned for each subscriber, for an export.
func (s *Server) Provisioned(q PageQuery) (model.Page[model.Subscriber], error) {
	return s.listing.Provisioned(listing.PageQuery(q))
}

// Find returns a summary for each name, whether or not it is here.
func (s *Server) Find(names []string) ([]model.Summary, error) { return s.listing.Find(names) }

// Notices lists a user's notices, or all if user is empty, the newest first.
func (s *Server) Notices(user string, q PageQuery) (model.Page[model.Notice], error) {
	return s.listing.Notices(user, listing.PageQuery(q))
}

// Notice returns one notice.
func (s *Server) Notice(id string) (model.Notice, error) { return s.listing.Notice(id) }

// Sessions lists the Diameter user sessions by id.
func (s *Server) Sessions(q PageQuery) (model.Page[model.SessionSummary], error) {
	return s.listing.Sessions(listing.PageQuery(q))
}

// Groups lists the session groups by id.
func (s *Server) Groups(q PageQuery) (model.Page[model.Group], error) {
	return s.listing.Groups(listing.PageQuery(q))
}

// Calls lists all calls, or only those that have not stopped, the oldest first.
func (s *Server) Calls(onlyOpen bool, q PageQuery) (model.Page[model.Call], error) {
	return s.listing.Calls(onlyOpen, listing.PageQuery(q))
}
