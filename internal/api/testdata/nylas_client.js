// Drives imaphook with the nylas package. Prints what it saw, as JSON.
const Nylas = require("nylas");

const [apiServer, clientId, clientSecret, callbackUrl, messageId] = process.argv.slice(2);
Nylas.config({ apiServer, clientId, clientSecret });

async function main() {
  const seen = {};
  const urls = async () => (await Nylas.webhooks.list()).map((hook) => hook.callbackUrl);
  const hook = await Nylas.webhooks.build({ callbackUrl, state: "active", triggers: ["message.created"] }).save();
  seen.listed = await urls();
  for (const [step, state] of [["paused", "inactive"], ["resumed", "active"]]) {
    hook.state = state;
    await hook.save();
    seen[step] = (await Nylas.webhooks.find(hook.id)).state;
  }
  await Nylas.webhooks.delete(hook.id);
  seen.left = await urls();
  seen.afterwards = await Nylas.webhooks.find(hook.id).catch((error) => error.statusCode);

  const message = await Nylas.with(clientSecret).messages.find(messageId);
  seen.subject = message.subject;
  seen.file = (await message.files[0].download()).body.toString("latin1", 0, 4);

  const contacts = Nylas.with(clientSecret).contacts;
  const [listed] = await contacts.list({ email: message.from[0].email });
  const contact = await contacts.find(listed.id);
  seen.contact = [contact.givenName, contact.emailAddresses[0].email, contact.source, await contacts.count()];
  console.log(JSON.stringify(seen));
}

main();
