-- A wrk script that sends a different Accept header on every request.
local count = os.time() * 1000000

function request()
    count = count + 1
    local accept = string.format('application/rdap+json;exts_list="jscontact x%.0f"', count)
    return wrk.format(nil, nil, { Accept = accept })
end
