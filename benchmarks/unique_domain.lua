-- A wrk script that looks up a different domain on every request, so each is new to the journal.
local count = os.time() * 1000000

function request()
    count = count + 1
    local accept = 'application/rdap+json;exts_list="jscontact"'
    return wrk.format(nil, string.format("/domain/d%.0f.example", count), { Accept = accept })
end
