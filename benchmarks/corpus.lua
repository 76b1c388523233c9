-- A wrk script that requests each of the numbered corpus files in turn.
local file_count = tonumber(os.getenv("BENCH_FILES"))
local number = 0

function request()
    number = (number + 1) % file_count
    local accept = 'application/rdap+json;exts_list="jscontact"'
    return wrk.format("GET", "/domain/" .. number, { Accept = accept })
end
