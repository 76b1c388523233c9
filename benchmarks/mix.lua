-- A wrk script that requests the numbered lookups in turn. Its argument is how many there are.
local requests = {}
local number = 0

function init(arguments)
    for index = 1, tonumber(arguments[1]) do
        requests[index] = wrk.format("GET", "/domain/" .. (index - 1))
    end
end

function request()
    number = number % #requests + 1
    return requests[number]
end
