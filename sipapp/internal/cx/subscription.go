package cx

import (
	"fmt"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/diameter-slf/slf/sipapp/internal/ims"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Subscription is the user's own profile if it has one that is a subscription, of whatever type.
// Otherwise it is made from the user's AORs and filter sets.
func Subscription(t *kv.Txn, user *records.User, privateID string) ([]message.UserData, error) {
	for _, profile := range records.GetProfiles(t, user.Account) {
		if ims.IsSubscription(profile.Data) {
			return []message.UserData{{Type: profile.Type, Contents: profile.Data}}, nil
		}
	}
	var criteria []ims.Criterion
	for _, name := range user.Subscriber.FilterSets {
		set, err := parsed(records.GetFilterSet(t, name))
		if err != nil {
			return nil, fmt.Errorf("the filter set %s is missing or cannot be read: %w", name, err)
		}
		criteria = append(criteria, set...)
	}
	return []message.UserData{{Type: model.SubscriptionType, Contents: ims.Subscription(privateID, user.Subscriber.AORs, criteria)}}, nil
}

// parsedSets is by XML, so it is never out of date.
var parsedSets, _ = lru.New[string, []ims.Criterion](model.MaxFilterSets) // it fails only for a size below one

func parsed(xml string) ([]ims.Criterion, error) {
	if criteria, known := parsedSets.Get(xml); known {
		return criteria, nil
	}
	criteria, err := ims.ParseCriteria(xml)
	if err == nil {
		parsedSets.Add(xml, criteria)
	}
	return criteria, err
}
