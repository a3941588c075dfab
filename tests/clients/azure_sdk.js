// Drives a server with Microsoft's JavaScript SDK. test_azure_sdks.py starts both.

import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { ApiManagementClient } from "@azure/arm-apimanagement";

const [endpoint, token, backend, policyXml] = process.argv.slice(2);
const credential = { getToken: async () => ({ token, expiresOnTimestamp: Date.now() + 3_600_000 }) };
const client = new ApiManagementClient(credential, crypto.randomUUID(), { endpoint });
const { api, apiOperation, product, productApi, user, subscription, namedValue, reports } = client;
const S = ["group", "service"];

const { gatewayUrl } = await client.apiManagementService.get(...S);
const call = (key) => fetch(`${gatewayUrl}/orders/1`, { headers: { "Ocp-Apim-Subscription-Key": key } });

async function all(pages) {
  const items = [];
  for await (const item of pages) items.push(item);
  return items;
}
const names = async (pages) => (await all(pages)).map((item) => item.name);

const value = "openapi: 3.0.0\ninfo: {title: Orders}\npaths:\n  /{id}:\n    get: {operationId: one}\n";
const imported = { path: "orders", serviceUrl: backend, format: "openapi", value };
assert.equal((await api.beginCreateOrUpdateAndWait(...S, "a", imported)).displayName, "Orders");
assert.equal((await api.update(...S, "a", "*", { description: "New" })).description, "New");
await apiOperation.createOrUpdate(...S, "a", "all", { displayName: "All", method: "GET", urlTemplate: "/" });
assert.equal((await apiOperation.update(...S, "a", "all", "*", { displayName: "Each" })).displayName, "Each");
await product.createOrUpdate(...S, "p", { displayName: "Gold" });
assert.equal((await product.update(...S, "p", "*", { state: "published" })).state, "published");
await productApi.createOrUpdate(...S, "p", "a");
assert.ok((await productApi.checkEntityExists(...S, "p", "a")).body);
await user.createOrUpdate(...S, "u", { email: "u@example.com", firstName: "U", lastName: "V" });
assert.equal((await user.update(...S, "u", "*", { note: "Known" })).note, "Known");
assert.ok((await user.generateSsoUrl(...S, "u")).value.startsWith(`${endpoint}/portal/`));
await namedValue.beginCreateOrUpdateAndWait(...S, "n", { displayName: "secret", value: "old", secret: true });
await namedValue.beginUpdateAndWait(...S, "n", "*", { value: "x" });
assert.equal((await namedValue.listValue(...S, "n")).value, "x");

for (const [name, scope, ownerId] of [["s1", "/products/p", "/users/u"], ["s2", "/apis/a"], ["s3", "/apis"]]) {
  await subscription.createOrUpdate(...S, name, { displayName: name, scope, ownerId, state: "active" });
  assert.equal((await call((await subscription.listSecrets(...S, name)).primaryKey)).status, 200);
}
assert.equal((await client.userSubscription.get(...S, "u", "s1")).primaryKey, undefined);
for (const [pages, expected] of [
  [subscription.list(...S, { top: 1 }), ["s1", "s2", "s3"]],
  [subscription.list(...S, { filter: "displayName eq 's2'" }), ["s2"]],
  [api.listByService(...S), ["a"]],
  [apiOperation.listByApi(...S, "a"), ["all", "one"]],
  [product.listByService(...S), ["p"]],
  [productApi.listByProduct(...S, "p"), ["a"]],
  [client.apiProduct.listByApis(...S, "a"), ["p"]],
  [user.listByService(...S), ["u"]],
  [namedValue.listByService(...S), ["n"]],
  [client.userSubscription.list(...S, "u"), ["s1"]],
  [client.productSubscriptions.list(...S, "p"), ["s1"]],
]) {
  assert.deepEqual(await names(pages), expected);
}

const policies = [
  [client.policy, [], "listByService"],
  [client.productPolicy, ["p"], "listByProduct"],
  [client.apiPolicy, ["a"], "listByApi"],
  [client.apiOperationPolicy, ["a", "one"], "listByOperation"],
];
for (const [policy, owner, lister] of policies) {
  await policy.createOrUpdate(...S, ...owner, "policy", { value: policyXml });
  const read = await policy.get(...S, ...owner, "policy");
  // The SDK maps this one reply as if it were XML, and so loses the value. The list has it.
  if (policy === client.apiPolicy) assert.equal(read.name, "policy");
  else assert.match(read.value, /{{secret}}/);
  assert.ok((await policy.getEntityTag(...S, ...owner, "policy")).eTag);
  const listed = await policy[lister](...S, ...owner);
  assert.match((await all(listed.value ?? listed))[0].value, /{{secret}}/);
}
const old = await subscription.listSecrets(...S, "s1");
assert.equal((await (await call(old.secondaryKey)).json()).headers.trail, "x,x,x,x");

await subscription.regeneratePrimaryKey(...S, "s1");
await subscription.regenerateSecondaryKey(...S, "s1");
for (const key of [old.primaryKey, old.secondaryKey]) assert.equal((await call(key)).status, 401);
const { eTag } = await subscription.getEntityTag(...S, "s1");
assert.equal((await subscription.update(...S, "s1", eTag, { state: "suspended" })).state, "suspended");
await assert.rejects(subscription.update(...S, "s1", eTag, { state: "active" }), { statusCode: 412 });

const since = "timestamp ge datetime'2020-01-01T00:00:00'";
const calls = async (rows) => (await all(rows)).reduce((sum, row) => sum + row.callCountTotal, 0);
for (let tries = 0; (await calls(reports.listByApi(...S, since))) < 6; tries++) {
  assert.ok(tries < 100);
  await setTimeout(200);
}
for (const report of ["listBySubscription", "listByUser", "listByProduct"]) {
  assert.ok((await calls(reports[report](...S, since))) >= 2);
}
assert.equal(await calls(reports.listByTime(...S, since, "PT1H")), 6);

for (const [policy, owner] of policies) await policy.delete(...S, ...owner, "policy", "*");
await productApi.delete(...S, "p", "a");
const entities = [[subscription, "s1"], [apiOperation, "a", "all"], [namedValue, "n"], [product, "p"]];
for (const [group, ...path] of [...entities, [user, "u"], [api, "a"]]) {
  assert.equal((await group.get(...S, ...path)).name, path.at(-1));
  assert.ok((await group.getEntityTag(...S, ...path)).eTag);
  await group[group.beginDeleteAndWait ? "beginDeleteAndWait" : "delete"](...S, ...path, "*");
  await assert.rejects(group.get(...S, ...path), { statusCode: 404 });
}
