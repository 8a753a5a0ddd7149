-- `http-request lua.packd URL` asks packd about txn.viewer and txn.title. It sets txn.bin, or
-- txn.refusal, or nothing if packd gives no answer.
core.register_action("packd", { "http-req" }, function(txn, url)
    local title = txn:get_var("txn.title")
    local answer = core.httpclient():get({
        url = url,
        timeout = 1000,
        headers = {
            ["packd-id"] = { txn:get_var("txn.viewer") .. "/" .. title },
            ["packd-class"] = { title },
            ["packd-catalogued-only"] = { "true" },
            -- ["packd-size"] = { "3" },
            -- ["packd-prefer"] = { "region=eu" },
            -- ["authorization"] = { "Bearer TOKEN" },
        },
    })
    for _, name in ipairs({ "bin", "refusal" }) do
        local values = answer and answer.headers and answer.headers["packd-" .. name]
        if values then
            txn:set_var("txn." .. name, values[0])
        end
    end
end, 1)
