package api

import "github.com/imaphook/imaphook/db"

// nylasJobStatus is an action. As at Nylas, its id is that of the message that it changes.
type nylasJobStatus struct {
	JobStatusID string `json:"job_status_id"`
	ID          string `json:"id"`
	Object      string `json:"object"`
	AccountID   string `json:"account_id"`
	Action      string `json:"action"`
	CreatedAt   int64  `json:"created_at"`
	Status      string `json:"status"`
	Reason      string `json:"reason,omitempty"`
}

func readNylasJobStatus(c *call) error {
	a, err := c.Actions.Get(c.ctx, c.PathValue("action"))
	if err != nil {
		return err
	}
	statuses := map[db.ActionState]string{db.ActionWaiting: "pending", db.ActionDone: "successful", db.ActionFailed: "failed"}
	return c.ok(nylasJobStatus{
		JobStatusID: a.ID, ID: a.MessageID, Object: "message", AccountID: a.AccountID,
		Action: "update_message", CreatedAt: a.Created.Unix(), Status: statuses[a.State], Reason: a.Error,
	})
}
