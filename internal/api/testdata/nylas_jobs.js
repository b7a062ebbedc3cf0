// Reads a job's notification and its status with the nylas package. Prints what it saw, as JSON.
const Nylas = require("nylas");
const WebhookNotification = require("nylas/lib/models/webhook-notification").default;

const [apiServer, clientId, clientSecret, callback] = process.argv.slice(2);
Nylas.config({ apiServer, clientId, clientSecret });

async function main() {
  const [delta] = new WebhookNotification().fromJSON(JSON.parse(callback)).deltas;
  const { jobStatusId, messageId, action, extras } = delta.objectData.objectAttributes;
  const job = await Nylas.with(clientSecret).jobStatuses.find(jobStatusId);
  console.log(JSON.stringify({
    type: delta.type, object: delta.object, jobStatusId, messageId, action, reason: extras?.reason,
    status: job.status, successful: job.isSuccessful(), changed: job.id,
  }));
}

main();
